"""What a restoration must define for the driver to run it. Each has a subclass in its package's `operation.py`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, NamedTuple, TypeVar

from qpass_cli.imaging.limits import NO_LIMITS, Limits
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.scoring import score_frames
from qpass_cli.imaging.sequences.frames import Frames, Outline
from qpass_cli.records import Record
from qpass_cli.restoration.draft import Draft
from qpass_cli.runtime.progress import Progress

Request = TypeVar("Request")


class Companion(NamedTuple):
    """A file that goes with the input, such as a mask: one picture for all frames, or one for each."""

    name: str  # What a message calls it.
    frames: Frames


@dataclass(frozen=True)
class Inputs:
    """All that an operation works from."""

    frames: Frames
    companions: Mapping[str, Companion] = field(default_factory=dict)  # By their role.
    limits: Limits = NO_LIMITS  # For a result that is larger than the input.
    wanted: Collection[str] = ()  # The roles of the outputs that will be written.

    def channel(self, index: int) -> Inputs:
        """Return the part that belongs to one channel of a stack."""

        places = self.frames.channel_places[index]

        def part(name: str, frames: Frames) -> Companion:
            frames.check_matches(self.frames.count, name)
            return Companion(name, frames if frames.count == 1 else frames.channel(places))

        companions = {role: part(*companion) for role, companion in self.companions.items()}
        return replace(self, frames=self.frames.channel(places), companions=companions)


class Operation(ABC, Generic[Request]):
    """One restoration of one input. Only `apply` must be defined."""

    # Whether the user chooses how often the input is read, so that the driver must not read it for its own ends.
    counts_passes: ClassVar[bool] = False
    # What a comparison calls the baseline and the result.
    labels: ClassVar[tuple[str, str]] = ("before", "after")
    # For each score of the baseline that is reported, its key among the figures.
    baseline_keys: ClassVar[Mapping[str, str]] = {}

    def __init__(self, request: Request, inputs: Inputs) -> None:
        """Keep the request and the inputs.

        A simulation also damages the frames, and keeps the good ones in `originals`.
        """
        self.request, self.inputs = request, inputs
        self.originals: Frames | None = None

    @abstractmethod
    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        """Yield the results for one channel of the input. `progress` is that of the next result alone."""

    def outline(self) -> Outline:
        """Describe the sequence of results."""
        return self.inputs.frames.outline

    def size_of_result(self, picture: Picture) -> tuple[int, int]:
        """Return the height and width of a frame's result."""
        return picture.height, picture.width

    def conclude(self, figures: Record) -> None:
        """Give any notice that the figures of the whole run call for."""

    def baseline(self) -> Frames:
        """Return what the result is compared with."""
        return self.inputs.frames

    def score(self, reference: Frames, frames: Frames) -> Record:
        return score_frames(reference, frames)
