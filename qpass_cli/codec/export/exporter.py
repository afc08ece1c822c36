"""Exporting: one encoding from the original pixels that meets the target, or the input itself if it does already."""

from __future__ import annotations

import math
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Literal, NamedTuple

from qpass_cli.codec.export.choosing import LOOKS_LOSSLESS, best_file
from qpass_cli.codec.export.fitting import fitted_frames
from qpass_cli.codec.export.judge import Judge
from qpass_cli.codec.export.model import metadata_bytes
from qpass_cli.codec.export.search import Goal
from qpass_cli.codec.export.trials import Trial, Trials
from qpass_cli.codec.original import Original
from qpass_cli.codec.request import DEFAULT_QUALITY, POSITION_NOTICE, Compression
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.formats import Encoding, format_of_suffix, recognise
from qpass_cli.imaging.input_files import FileSource, head_of, size_of
from qpass_cli.imaging.location import has_position
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import first_of
from qpass_cli.imaging.sequences.writer import holds
from qpass_cli.runtime.threads import serial_blas

# A lossy copy must be smaller than this share of the input to be worth a second round of loss.
_WORTHWHILE_SHARE = 0.9
# A score that is as near as the format comes, and this little under the quality, still meets it.
_QUALITY_TOLERANCE = 1.5
_NOTABLE_METADATA_SHARE = 0.25


class Exported(NamedTuple):
    """The file that an export gives."""

    data: bytes
    decoded: Frames
    reference: Frames  # What the file stands for: the input as the format can hold it.
    # "original" is the input itself, or a JPEG that JPEG XL holds without loss.
    layout: Literal["original", "lossless", "lossy"]
    quality: float | None  # Its SSIMULACRA2 score, if the search had to measure that.
    trials: int  # The number of encodings that it took.


def export(
    frames: Frames,
    request: Compression,
    encoding: Encoding,
    source: FileSource | None = None,
    *,
    strip: bool = False,
    may_keep: bool = True,
) -> Exported:
    """Encode frames in the format that `encoding` names, so that the file meets the request's target.

    `source` is the file that they were read from, and `strip` says that its metadata was left out. With `may_keep`,
    their pixels are still that file's, so that it can be the result itself.
    """
    target, input_bytes = format_of_suffix(encoding.suffix), None if source is None else size_of(source)
    assert target is not None
    frames = frames.as_shown()
    if not holds(encoding.suffix, frames):
        frames = first_of(frames, "; WebP, AVIF, PNG and GIF hold an animation" * frames.is_uniform)
    if encoding.quality is not None and not (request.has_default_target and target.takes_quality):
        notify(f"{spelled('jpeg_quality')} has no effect {'beside a target' if target.takes_quality else 'here'}")
        encoding = replace(encoding, quality=None)
    may_keep, first = may_keep and encoding.quality is None, frames.first()
    kept = _as_it_is(source, frames, encoding.suffix, strip=strip) if source is not None and may_keep else None
    budget = request.budget(first.width * first.height * frames.count, input_bytes)
    if kept and (len(kept.data) <= budget if budget is not None else request.lossless and first.lossy):
        return _finished(kept, frames, "original", 0)
    # If the input is kept after all, nothing that is said of the trials applies.
    with frames.notices.holding(), serial_blas:
        fitted = fitted_frames(frames, target, replace(encoding, quality=None), keeps_samples=request.lossless)
        trials, made = Trials(fitted, target, request.progress), None
        with suppress(QpassError) if kept and budget is None else nullcontext():
            if budget is not None:
                made = _within(budget, trials, request, input_bytes)
            elif request.lossless:
                made = _without_loss(frames, trials)
            else:
                made = trials.plain(encoding.quality) if encoding.quality else _at_quality(trials, request)
    if kept and budget is None and not (made and _is_worthwhile(made, len(kept.data))):
        return _finished(kept, frames, "original", trials.count)
    assert made is not None
    frames.notices.give()
    is_same_format = source is not None and recognise(head_of(source)) == target
    if is_same_format and input_bytes and request.has_default_target and not encoding.quality:
        with serial_blas:
            made = _no_larger(made, trials, input_bytes)
    return _finished(made, fitted, "lossless" if made.is_exact else "lossy", trials.count)


def _as_it_is(source: FileSource, frames: Frames, suffix: str, *, strip: bool) -> Trial | None:
    """Return the input as a file of this format, if that has just these frames and is of a kind that browsers open."""
    known, target = recognise(head_of(source)), format_of_suffix(suffix)
    if known is None or target is None or (known != target and (known.name, target.name) != ("JPEG", "JPEG XL")):
        return None
    whole = Original(source if isinstance(source, bytes) else source.read_bytes(), frames.first())
    if not known.handler.opens_anywhere(whole.data) or (original := whole.stripped() if strip else whole) is None:
        return None
    if (data := original.as_file(suffix)) is None:
        return None
    kept = Trial(data, Judge(frames))
    try:
        return kept if target.handler.open_sequence is None or kept.decoded.count == frames.count else None
    except QpassError:  # The frames that were chosen are sound, and a later one is not.
        return None


def _without_loss(frames: Frames, trials: Trials) -> Trial:
    if Judge(frames).is_exact(trials.frames) and trials.exact:
        return trials.exact
    raise QpassError(f"{trials.target.name} cannot hold this picture without loss; write PNG, or give a quality")


def _within(budget: int, trials: Trials, request: Compression, input_bytes: int | None) -> Trial:
    best = best_file(trials, Goal("size", budget), for_psnr=not request.for_eye)
    extra = metadata_bytes(trials.frames.first().metadata.without("icc"))
    has_much_metadata = extra > _NOTABLE_METADATA_SHARE * budget
    if len(best.data) > budget:
        remedy = f", or leave out {extra:,} bytes of metadata with {spelled('strip')}" if has_much_metadata else ""
        raise QpassError(
            f"{budget:,} bytes are too few for this picture as {trials.target.name}; the nearest size is "
            f"{len(best.data):,} bytes, so allow that, or reduce the picture with {spelled('max_width')}{remedy}"
        )
    if has_much_metadata:
        notify(f"metadata takes about {extra:,} of the {budget:,} bytes; {spelled('strip')} leaves them to the picture")
    # Growing past the input is pointless once the picture looks lossless.
    enough = Goal("quality", LOOKS_LOSSLESS + _QUALITY_TOLERANCE)
    if input_bytes and len(best.data) > input_bytes and request.for_eye and best.measure("quality") > enough.window[1]:
        smaller = best_file(trials, enough)
        return smaller if enough.is_met_by(smaller.measure("quality")) and len(smaller.data) < len(best.data) else best
    return best


def _at_quality(trials: Trials, request: Compression) -> Trial:
    """Meet a target that is not a size: a score, a PSNR, or the default."""
    name = trials.target.name
    if request.has_default_target and name in ("PNG", "GIF"):
        if trials.exact:
            return trials.exact
        notify("GIF holds 256 colours, so the picture's were reduced to that many; PNG and WebP keep them all")
        return trials.at_best()
    if request.psnr is not None:
        best = best_file(trials, Goal("psnr", request.psnr), for_psnr=True)
        if (reached := best.measure("psnr")) < request.psnr:
            raise QpassError(
                f"{name} reaches only {math.floor(10 * reached) / 10} dB on this picture; "
                f"lower {spelled('psnr')}, or write PNG"
            )
        return best
    quality = DEFAULT_QUALITY if request.quality is None else request.quality
    best = best_file(trials, Goal("quality", quality))
    if (reached := best.measure("quality")) < quality - _QUALITY_TOLERANCE:
        shortfall = f"{name} reaches a quality of only {math.floor(reached)} on this picture"
        if request.quality is not None:
            raise QpassError(f"{shortfall}; lower {spelled('quality')}, or write PNG")
        notify(f"{shortfall}; PNG keeps every sample")
    return best


def _is_worthwhile(made: Trial, kept_bytes: int) -> bool:
    return len(made.data) < kept_bytes * (1 if made.is_exact else _WORTHWHILE_SHARE)


def _no_larger(made: Trial, trials: Trials, input_bytes: int) -> Trial:
    """Hold a file to the size of an input that cannot be kept itself, such as one that was reduced."""
    if (
        len(made.data) <= input_bytes
        or len((smaller := best_file(trials, Goal("size", input_bytes))).data) > input_bytes
    ):
        return made
    notify(f"to be no larger than its input, the file has a quality of {smaller.measure('quality'):.0f}")
    return smaller


def _finished(
    trial: Trial, reference: Frames, layout: Literal["original", "lossless", "lossy"], trials: int
) -> Exported:
    decoded = trial.decoded
    if has_position(decoded.first().metadata):
        notify(f"{POSITION_NOTICE}; {spelled('strip')} leaves that out")
    return Exported(trial.data, decoded, reference, layout, trial.results.get("quality"), trials)
