"""`qpass compress`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import BinaryIO, cast

import click

from qpass_cli.catalogue import COMMANDS, CONTAINER, IMAGE, REFERENCE
from qpass_cli.choices import TUNES
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.naming import Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.display.terminal import say
from qpass_cli.cli.options import as_usage_errors, batch_options, layout_option, method_options, take
from qpass_cli.codec.request import TARGET_NAMES, Compression, choose_compression
from qpass_cli.errors import QpassError, collect_notices, notify
from qpass_cli.imaging.formats import is_video
from qpass_cli.imaging.input_files import head_of, size_of
from qpass_cli.linalg.method import METHOD_NAMES, MethodOptions, choose_method
from qpass_cli.parsing.selection import ALL, FIRST
from qpass_cli.records import Record, as_record


@click.command(cls=GroupedCommand, examples=("photo.png --quality 70", "photos/ -r --size 50% --no-preview -o small/"))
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
def compress(no_preview: bool, skip_if_larger: bool, **options: object) -> int:
    """Compress images to .qpass files.

    Writes NAME.qpass, and NAME.recon.png to show what it decodes to. An INPUT is an image, a folder, a
    pattern, or - for standard input. With no target, the result has at least 40 dB and a quality of about 80.
    """
    with as_usage_errors():
        method = cast(MethodOptions, take(options, *METHOD_NAMES))
        request = choose_compression(**take(options, "layout", "rank", "seed", *TARGET_NAMES), method=method)
    if request.method != choose_method() and not request.factors_a_matrix and not options["quiet"]:
        say("notice", "the options of the factorisation have no effect on coding for the eye or without loss")
    factors = ("rank", "passes") if request.factors_a_matrix else ()
    columns = (*factors, "psnr_db", "ssim", "input_bytes", "bytes", "ratio", "bpp", "output_bytes", "seconds")
    naming = Naming(None if no_preview else COMMANDS["compress"].tag, container=True)
    task = Task(partial(_work, request, skip_if_larger), naming, columns, scored=True)
    return run_batch(task, options)


def _work(request: Compression, skip_if_larger: bool, job: Job) -> Record:
    from qpass_cli.codec.api import describe, notify_if_larger
    from qpass_cli.codec.container.framing import parse
    from qpass_cli.codec.storing import NO_VIDEO_CODEC, Compressed, compress_frames, decompress_frames
    from qpass_cli.imaging.scoring import check_same_size, score_frames
    from qpass_cli.imaging.sequences.frames import Frames

    source, options, chosen, outputs = job.input.source, job.input.options, job.input.chosen, job.outputs
    if is_video(head_of(source)) and chosen.stop != chosen.start + 1:
        raise QpassError(NO_VIDEO_CODEC)
    has_container, frames = CONTAINER in outputs.planned, job.input.frames()
    frames = frames if has_container else outputs.held(frames)
    first, reference = frames.first(), job.input.companion(REFERENCE, frames.count) or frames
    check_same_size("the reference", reference.first(), first.width, first.height)
    request, results = replace(request, progress=job.progress), list[Compressed]()

    def write(stream: BinaryIO) -> None:
        may_keep = chosen in (ALL, FIRST)
        results.append(compress_frames(stream, frames, request, source, strip=options.strip, may_keep=may_keep))

    data = outputs.spool.keep(write, is_large=frames.count > 1)
    stored, (original, picture) = parse(data, options.limits), results[0]
    preview = decoded = Frames.of(picture) if picture else decompress_frames(stored, options.limits)[0]
    if has_container:
        outputs.files[CONTAINER] = data
    is_as_it_was = outputs.write_original(original)
    # If the file is kept whole, nothing is lost, and the reader's notices do not apply.
    if options.strip or not (is_as_it_was or (original and has_container)):
        frames.notices.give()
    if not is_as_it_was:
        with collect_notices():
            shown = outputs.held(decoded)
        if shown.count < decoded.count:
            notify(f"the preview has only the first of the {decoded.count} frames; the .qpass file has them all")
        preview = outputs.write_image(shown)
    size, input_bytes = outputs.size_of(CONTAINER if has_container else IMAGE), size_of(source)
    if skip_if_larger and size > input_bytes:
        outputs.files.clear()
        notify(f"skipped: the result would have {size:,} bytes, and the input has {input_bytes:,}")
        return {"skipped": True}
    notify_if_larger(size, input_bytes, first)
    # Beside a container the preview is only a view of it, and the figures are the container's.
    return as_record(describe(stored, size_of(data))) | score_frames(reference, decoded if has_container else preview)
