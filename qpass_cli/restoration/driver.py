"""The one driver of restorations. It splits a stack's channels, shows progress, writes, scores and compares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from statistics import fmean
from typing import Any, Protocol, TypeVar, cast

from qpass_cli.arrays import Array
from qpass_cli.catalogue import COMPARISON, IMAGE
from qpass_cli.errors import collect_notices
from qpass_cli.imaging.picture import notify_float_range
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.scoring import check_same_size
from qpass_cli.imaging.sequences.arguments import as_given, chosen_frames
from qpass_cli.imaging.sequences.frames import Frame, Frames, FrameStream, Outline
from qpass_cli.records import Record
from qpass_cli.restoration.draft import Packed
from qpass_cli.restoration.operation import Inputs, Operation, Request
from qpass_cli.runtime.progress import Progress

_Item = TypeVar("_Item")
# How the figures of the frames make those of a sequence. Any other figure is that of the first frame.
_POOLING: Mapping[str, Any] = {
    "sigma": fmean,
    "missing_fraction": fmean,
    "rank": max,
    "passes": max,
    "iterations": max,
    "frames": sum,
    "removed": lambda lists: list(dict.fromkeys(kind for kinds in lists for kind in kinds)),
}


class Sink(Protocol):
    """A function that takes the results, and writes them or keeps them in memory."""

    def __call__(self, role: str, stream: FrameStream, /) -> Frames:
        """Read the stream to its end. Return its frames as a reader of the output would get them."""


def in_memory(role: str, stream: FrameStream) -> Frames:
    return Frames.of(*(frame.picture for frame in stream.frames))


def prepare(kind: type[Operation[Request]], request: Request, inputs: Inputs) -> Operation[Request]:
    with inputs.frames.notices.holding():
        return kind(
            request, inputs if kind.counts_passes else replace(inputs, frames=inputs.frames.with_common_range())
        )


def restore_image(
    kind: type[Operation[Request]], request: Request, image: ImageLike, frames: object, progress: Progress
) -> Array:
    """Run an operation for a library function that takes an image and `frames`, and returns an array."""
    restored, _ = restore(prepare(kind, request, Inputs(chosen_frames(image, frames))), in_memory, progress)
    return as_given(restored, image, frames)


def restore_and_score(operation: Operation[Any], sink: Sink, progress: Progress, reference: Frames | None) -> Record:
    """Run an operation for a command. Return its figures, with scores if there is a reference or a simulation."""
    if reference:
        height, width = operation.size_of_result(operation.inputs.frames.first())
        check_same_size("the reference", reference.first(), width, height)
    written, figures = restore(operation, sink, progress)
    before = Record()
    if reference := reference or operation.originals:
        before = operation.score(reference, operation.baseline()) if operation.baseline_keys else before
        renamed = {key: cast(dict[str, float], before)[score] for score, key in operation.baseline_keys.items()}
        figures |= operation.score(reference, written) | cast(Record, renamed)
    if COMPARISON in operation.inputs.wanted:
        from qpass_cli.imaging.comparison import side_by_side

        with collect_notices():  # What a format loses of this sheet does not bear on the result.
            panels = [
                (operation.labels[0], operation.baseline().first(), before.get("psnr_db")),
                (operation.labels[1], written.first(), figures.get("psnr_db")),
                *([("original", reference.first(), None)] if reference else []),
            ]
            sink(COMPARISON, Frames.of(side_by_side(panels)).stream())
    return figures


def restore(operation: Operation[Any], sink: Sink, progress: Progress) -> tuple[Frames, Record]:
    """Run an operation, and give each of its notices once. Return the result as it was written, and its figures."""
    inputs, outline, figures = operation.inputs, operation.outline(), list[Record]()
    channels, furthest = range(inputs.frames.channels), 0.0
    extras = defaultdict[str, list[list[Packed]]](lambda: [[] for _ in channels])

    def advance(share: float) -> None:
        nonlocal furthest
        if progress:
            progress(furthest := max(furthest, min(1.0, (len(figures) + share) / outline.count)))

    def results() -> Iterator[Frame]:
        drafts = [operation.apply(inputs.channel(index), advance) for index in channels]
        for channel, draft in _in_turns(drafts, inputs.frames):
            if not figures and inputs.frames.count > 1 and not operation.counts_passes:
                notify_float_range(draft.given)
            figures.append(Record(width=draft.picture.width, height=draft.picture.height) | draft.figures)
            for role, pictures in draft.extras.items():
                extras[role][channel] += pictures
            advance(0)
            yield Frame(draft.finished(), draft.duration)

    try:
        with inputs.frames.notices.holding():
            written = sink(IMAGE, FrameStream(outline, results()))
            for role in filter(inputs.wanted.__contains__, extras):
                packed = [one for _, one in _in_turns(extras[role], inputs.frames)]
                sink(role, FrameStream(Outline(len(packed)), (Frame(one.picture()) for one in packed)))
            operation.conclude(pooled := Record(frames=outline.count) | _pooled(figures))
    finally:
        inputs.frames.notices.give()
    return written, pooled


def _in_turns(sources: Sequence[Iterable[_Item]], frames: Frames) -> Iterator[tuple[int, _Item]]:
    """Yield the items of each channel's source, with its number, in the order in which the channels have their frames.

    No item is asked for before it is needed, and a source is finished at its channel's last frame.
    """
    places, readings = frames.channel_places, [iter(source) for source in sources]
    for place, channel in sorted((place, channel) for channel, own in enumerate(places) for place in own):
        for item in islice(readings[channel], None if place == places[channel][-1] else 1):
            yield channel, item


def _pooled(figures: Sequence[Record]) -> Record:
    values = defaultdict[str, list[object]](list)
    for record in figures:
        for key, value in record.items():
            values[key].append(value)
    return cast(Record, {key: _POOLING[key](each) if key in _POOLING else each[0] for key, each in values.items()})
