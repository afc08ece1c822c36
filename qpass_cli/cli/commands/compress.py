"""`qpass compress`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

import click

from qpass_cli.catalogue import COMMANDS
from qpass_cli.choices import EXPORT_FORMATS, TUNES
from qpass_cli.cli.batch.compressing import export_job, store_job
from qpass_cli.cli.batch.naming import Naming, names_folder
from qpass_cli.cli.batch.outputs import Output
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.display.terminal import say
from qpass_cli.cli.options import as_usage_errors, batch_options, layout_option, method_options, take
from qpass_cli.codec.request import POSITION_NOTICE, TARGET_NAMES, Compression, choose_compression, export_format_of
from qpass_cli.errors import QpassError
from qpass_cli.imaging.formats import format_of_suffix, suffix_of
from qpass_cli.linalg.method import METHOD_NAMES, MethodOptions, choose_method

_EXAMPLES = "photos/ --to jpg --size 200k --max-width 1600 -o web/", "photo.png --quality 70"


@click.command(cls=GroupedCommand, examples=_EXAMPLES)
@click.option("--to", metavar="EXT", help=f"Write a file that anyone opens: {', '.join(EXPORT_FORMATS)}.")
@click.option("--max-width", type=int, metavar="N", help="Reduce a wider picture first.")
@click.option("--max-height", type=int, metavar="N", help="Reduce a taller picture first.")
@click.option("--quality", type=float, metavar="Q", help="For the eye, 0 to 100: 70 is high, and 90 looks lossless.")
@click.option("--size", metavar="N", help="The best-looking file within 200k, 1.5M, or 25% of the input.")
@click.option("--lossless", is_flag=True, help="Keep every sample exactly, and of a JPEG every byte.")
@click.option("--psnr", type=float, metavar="DB", help="The smallest file with this PSNR.")
@click.option("--bpp", type=float, metavar="B", help="The best file within this many bits per pixel.")
@click.option("--tune", type=click.Choice(TUNES), help="The aim.  [default: eye for --size, psnr for --bpp]")
@click.option("--skip-if-larger", is_flag=True, help="Write nothing for an input that would grow.")
@click.option("--rank", type=int, metavar="K", help="Alone, it selects the paper's method (--layout whole).")
@click.option("--no-preview", is_flag=True, help="Write only the .qpass file.")
@layout_option
@method_options()
@batch_options
def compress(no_preview: bool, skip_if_larger: bool, **options: Any) -> int:
    """Compress images, to .qpass or to common formats.

    With --to, or -o NAME.jpg and the like, it writes only NAME.EXT, by default at a quality of 80. Otherwise it
    writes NAME.qpass, by default with at least 40 dB and a quality of about 80, and NAME.recon.png to show what that
    decodes to. An INPUT is an image, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        method = cast(MethodOptions, take(options, *METHOD_NAMES))
        named = take(options, "layout", "rank", "seed", "to", "max_width", "max_height", *TARGET_NAMES)
        request = choose_compression(**named, method=method)
        if request.to and options["image_format"]:
            raise QpassError("--format names the format of a preview, and --to writes none; leave out --format")
    request, notice = _with_implied_format(request, options["output"], options["image_format"])
    if request.method != choose_method() and not request.factors_a_matrix:
        notice = "the options of the factorisation have no effect on coding for the eye or without loss"
    if notice and not options["quiet"]:
        say("notice", notice)
    gathered: tuple[str, ...] = ()
    if request.to and (target := format_of_suffix(request.to)):
        gathered = POSITION_NOTICE, f"{target.name} is written without"
        columns = ["width", "height", "quality", "psnr_db", "input_bytes", "ratio", "output_bytes", "seconds"]
        work, naming = export_job, Naming(None, to=request.to)
    else:
        factors = ("rank", "passes") if request.factors_a_matrix else ()
        columns = [*factors, "psnr_db", "ssim", "input_bytes", "bytes", "ratio", "bpp", "output_bytes", "seconds"]
        work, naming = store_job, Naming(None if no_preview else COMMANDS["compress"].tag, container=True)
    task = Task(partial(work, request, skip_if_larger), naming, columns, scored=True, gathered=gathered)
    return run_batch(task, options)


def _with_implied_format(request: Compression, output: str | None, preview: str | None) -> tuple[Compression, str]:
    """Let an output such as NAME.jpg stand for --to. Also return a notice, if --to may have been meant elsewhere."""
    if request.to or request.names_factorisation:
        return request, ""
    is_file = output is not None and not names_folder(output, in_batch=False) and not Output(output, "").is_stream
    named = export_format_of(suffix_of(output)) if output and is_file else None
    notice = ""
    if named == "png":
        notice = f"{output} shows what a .qpass file would decode to; for a PNG that meets a target, add --to png"
    elif named:
        request = replace(request, to=named)
    elif preview and (meant := export_format_of(preview)):
        notice = f"--format {preview} is only for the preview; for a file that meets the target, use --to {meant}"
    return request, notice
