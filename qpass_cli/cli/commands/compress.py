"""`qpass compress`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, cast

import click

from qpass_cli.catalogue import COMMANDS, CONTAINER, IMAGE, REFERENCE
from qpass_cli.choices import EXPORT_FORMATS, TUNES
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.naming import Naming, names_folder
from qpass_cli.cli.batch.outputs import Output
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.display.terminal import say
from qpass_cli.cli.options import as_usage_errors, batch_options, layout_option, method_options, take
from qpass_cli.codec.request import POSITION_NOTICE, TARGET_NAMES, Compression, choose_compression, export_format_of
from qpass_cli.errors import QpassError, collect_notices, notify
from qpass_cli.imaging.formats import Encoding, format_of_suffix, is_video, suffix_of
from qpass_cli.imaging.input_files import head_of, size_of
from qpass_cli.linalg.method import METHOD_NAMES, MethodOptions, choose_method
from qpass_cli.parsing.selection import ALL, FIRST
from qpass_cli.records import Record, as_record

if TYPE_CHECKING:
    from qpass_cli.imaging.picture import Picture
    from qpass_cli.imaging.sequences.frames import Frames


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
        columns: tuple[str, ...] = (
            "width",
            "height",
            "quality",
            "psnr_db",
            "input_bytes",
            "ratio",
            "output_bytes",
            "seconds",
        )
        work, naming = _export, Naming(None, to=request.to)
    else:
        factors = ("rank", "passes") if request.factors_a_matrix else ()
        columns = (*factors, "psnr_db", "ssim", "input_bytes", "bytes", "ratio", "bpp", "output_bytes", "seconds")
        work, naming = _store, Naming(None if no_preview else COMMANDS["compress"].tag, container=True)
    task = Task(partial(work, request, skip_if_larger), naming, columns, scored=True, gathered=gathered)
    return run_batch(task, options)


def _with_implied_format(request: Compression, output: str | None, preview: str | None) -> tuple[Compression, str]:
    """Let an output such as NAME.jpg stand for --to. Also return a notice, if --to may have been meant elsewhere."""
    if request.to or request.names_factorisation:
        return request, ""
    is_file = output is not None and not names_folder(output, in_batch=False) and not Output(output, "").is_stream
    named = export_format_of(suffix_of(output)) if output and is_file else None
    if named == "png":
        return (
            request,
            f"{output} shows what a .qpass file would decode to; for a PNG that meets a target, add --to png",
        )
    if named:
        return replace(request, to=named), ""
    if preview and (meant := export_format_of(preview)):
        return (
            request,
            f"--format {preview} is only for the preview; for a file that meets the target, use --to {meant}",
        )
    return request, ""


def _frames_and_reference(request: Compression, job: Job, given: Frames) -> tuple[Frames, Frames | None]:
    """Return the frames and any reference, both reduced as the request says."""
    from qpass_cli.imaging.downscaling import downscaled_frames
    from qpass_cli.imaging.scoring import check_same_size

    frames = downscaled_frames(given, request.max_width, request.max_height)
    if reference := job.input.companion(REFERENCE, frames.count, as_stored=frames.has_table):
        reference, first = downscaled_frames(reference, request.max_width, request.max_height), frames.first()
        check_same_size("the reference", reference.first(), first.width, first.height)
    return frames, reference


def _is_skipped(job: Job, size: int, first: Picture, *, if_larger: bool) -> bool:
    """Give a notice if the result is larger than the input, and with `if_larger` drop it. Tell whether it was."""
    from qpass_cli.codec.api import notify_if_larger

    if size <= (input_bytes := size_of(job.input.source)) or not if_larger:
        notify_if_larger(size, input_bytes, first)
        return False
    job.outputs.files.clear()
    notify(f"skipped: the result would have {size:,} bytes, and the input has {input_bytes:,}")
    return True


def _export(request: Compression, skip_if_larger: bool, job: Job) -> Record:
    """Write one input in the format of --to."""
    from qpass_cli.codec.export.exporter import export
    from qpass_cli.imaging.scoring import score_frames

    outputs, given = job.outputs, job.input.frames().as_shown()
    frames, reference = _frames_and_reference(request, job, given)
    result = export(
        frames,
        replace(request, progress=job.progress),
        Encoding(outputs.planned[IMAGE].suffix, outputs.quality, outputs.background),
        job.input.source,
        strip=job.input.options.strip,
        may_keep=frames is given,
    )
    if _is_skipped(job, size := len(result.data), given.first(), if_larger=skip_if_larger):
        return {"skipped": True}
    outputs.files[IMAGE], first, count = result.data, result.decoded.first(), result.decoded.count
    record: Record = {"width": first.width, "height": first.height, "frames": count, "format": str(request.to)}
    # Scripts that name a JPEG with -o have always got the keys of the method.
    record |= {"layout": result.layout, "algorithm": "subspace", "rank": 0, "passes": 0, "trials": result.trials}
    record |= {"bytes": size, "bpp": 8 * size / (first.width * first.height * count)}
    if result.quality is not None:
        record["quality"] = result.quality
    return record | score_frames(reference.select(slice(0, count)) if reference else result.reference, result.decoded)


def _store(request: Compression, skip_if_larger: bool, job: Job) -> Record:
    """Write one input as a .qpass file, as what that decodes to, or as both."""
    from qpass_cli.codec.api import describe
    from qpass_cli.codec.container.framing import parse
    from qpass_cli.codec.storing import NO_VIDEO_CODEC, Compressed, compress_frames, decompress_frames
    from qpass_cli.imaging.scoring import score_frames
    from qpass_cli.imaging.sequences.frames import Frames

    source, options, chosen, outputs = job.input.source, job.input.options, job.input.chosen, job.outputs
    if is_video(head_of(source)) and chosen.stop != chosen.start + 1:
        raise QpassError(NO_VIDEO_CODEC)
    has_container, given = CONTAINER in outputs.planned, job.input.frames()
    given = given if has_container else outputs.held(given)
    given = given.as_shown() if given.count == 1 else given
    frames, reference = _frames_and_reference(request, job, given)
    request, results = replace(request, progress=job.progress), list[Compressed]()

    def write(stream: BinaryIO) -> None:
        may_keep = chosen in (ALL, FIRST) and frames is given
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
    if _is_skipped(
        job, size := outputs.size_of(CONTAINER if has_container else IMAGE), given.first(), if_larger=skip_if_larger
    ):
        return {"skipped": True}
    record = as_record(summary := describe(stored, size))
    if not has_container:
        record["container_bytes"] = size_of(data)
        budget = request.budget(summary["width"] * summary["height"] * summary["frames"], size_of(source))
        if budget is not None and size > budget:
            notify(
                f"the reconstruction has {size:,} bytes, since the limit of {budget:,} is for the .qpass file; "
                "--to writes a picture within it"
            )
    # Beside a container the preview is only a view of it, and the figures are the container's.
    return record | score_frames(reference or frames, decoded if has_container else preview)
