"""The work of `qpass compress` on one input: a .qpass file and its preview, or a file of a common format."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, BinaryIO

from qpass_cli.catalogue import CONTAINER, IMAGE, REFERENCE
from qpass_cli.cli.batch.job import Job
from qpass_cli.codec.request import Compression
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.formats import Encoding, is_video
from qpass_cli.imaging.input_files import head_of, size_of
from qpass_cli.parsing.selection import ALL, FIRST
from qpass_cli.records import Record, as_record

if TYPE_CHECKING:
    from qpass_cli.imaging.sequences.frames import Frames


def _frames_and_reference(request: Compression, job: Job, given: Frames) -> tuple[Frames, Frames | None]:
    """Return the frames and any reference, both reduced as the request says."""
    from qpass_cli.imaging.downscaling import downscaled_frames
    from qpass_cli.imaging.scoring import check_same_size

    frames = downscaled_frames(given, request.max_width, request.max_height)
    if reference := job.input.companion(REFERENCE, frames.count, as_stored=frames.has_table):
        reference, first = downscaled_frames(reference, request.max_width, request.max_height), frames.first()
        check_same_size("the reference", reference.first(), first.width, first.height)
    return frames, reference


def _is_skipped(job: Job, size: int, given: Frames, *, if_larger: bool) -> bool:
    """Give a notice if the result is larger than the input, and with `if_larger` drop it. Tell whether it was."""
    from qpass_cli.codec.api import notify_if_larger

    if size <= (input_bytes := size_of(job.input.source)) or not if_larger:
        notify_if_larger(size, input_bytes, given)
        return False
    job.outputs.files.clear()
    notify(f"skipped: the result would have {size:,} bytes, and the input has {input_bytes:,}")
    return True


def export_job(request: Compression, skip_if_larger: bool, job: Job) -> Record:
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
    if _is_skipped(job, size := len(result.data), given, if_larger=skip_if_larger):
        return {"skipped": True}
    outputs.files[IMAGE], first, count = result.data, result.decoded.first(), result.decoded.count
    record: Record = {"width": first.width, "height": first.height, "frames": count, "format": str(request.to)}
    # Scripts that name a JPEG with -o have always got the keys of the method.
    record |= {"layout": result.layout, "algorithm": "subspace", "rank": 0, "passes": 0, "trials": result.trials}
    record |= {"bytes": size, "bpp": 8 * size / (first.width * first.height * count)}
    if result.quality is not None:
        record["quality"] = result.quality
    return record | score_frames(reference.select(slice(0, count)) if reference else result.reference, result.decoded)


def store_job(request: Compression, skip_if_larger: bool, job: Job) -> Record:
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
    given = given if has_container else outputs.fitted_to_image(given)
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
        if not outputs.image_holds(shown := outputs.in_colours_of_image(decoded)):
            notify(f"the preview has only the first of the {decoded.count} frames; the .qpass file has them all")
            shown = shown.select(FIRST)
        preview = outputs.write_image(shown)
    size = outputs.size_of(CONTAINER if has_container else IMAGE)
    if _is_skipped(job, size, given, if_larger=skip_if_larger):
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
