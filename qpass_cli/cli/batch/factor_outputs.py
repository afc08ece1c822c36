"""The outputs of `qpass svd`: their names, and the factors, the approximation and the modes that go in them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from qpass_cli.catalogue import FACTORS, IMAGE, MEAN_TAG, MODE_TAG, RECONSTRUCTION_TAG
from qpass_cli.cli.batch.inputs import Input
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.naming import Naming, named_after, names_folder
from qpass_cli.cli.batch.outputs import Output, check_no_clash, numbered
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, Encoding, can_write_picture, format_of_suffix, suffix_of

if TYPE_CHECKING:
    from qpass_cli.imaging.picture import Picture
    from qpass_cli.linalg.factors import Factors
    from qpass_cli.linalg.sources.base import Source

_OTHER_ARRAY_SUFFIXES = ("npy", "mat", "csv", "tsv", "txt", "h5", "hdf5", "nc", "mtx", "zarr")


@dataclass(frozen=True, kw_only=True)
class FactorNaming(Naming):
    """What `svd` writes. Frames in a folder are named only once the matrix is open, when their number is known."""

    reconstruct: str | None
    modes: str | None
    most_modes: int
    has_mean: bool

    def outputs(
        self, item: Input, output: str | None, image_format: str | None, *, many: bool, found: bool
    ) -> dict[str, Output]:
        item = _without_extension(item)
        if output is None or names_folder(output, in_batch=False):
            named = {FACTORS: named_after(item, output, "factors.npz")}
        elif format_of_suffix(suffix_of(output)) or suffix_of(output) == "qpass":
            raise QpassError(f"-o {output} is for the factors, a .npz file; for pictures use --modes or --reconstruct")
        else:
            named = {FACTORS: Output(output, "npz")}
        if self.reconstruct is not None and not self._frames_go_in_folder:
            named[IMAGE] = Output(self.reconstruct, _reconstruction_suffix(self.reconstruct))
        if self.modes is not None:
            if os.path.isfile(self.modes) or (
                not os.path.isdir(self.modes) and format_of_suffix(suffix_of(self.modes))
            ):
                raise QpassError(
                    f"--modes {self.modes} names a file; give a folder, which gets a picture for each mode"
                )
            for index in range(self.most_modes):
                ending = f"{MODE_TAG}{index + 1:0{len(str(self.most_modes))}}.png"
                named[numbered(MODE_TAG, index)] = named_after(item, self.modes, ending)
            if self.has_mean:
                named[MEAN_TAG] = named_after(item, self.modes, f"{MEAN_TAG}.png")
        return named

    @property
    def _frames_go_in_folder(self) -> bool:
        return self.reconstruct is not None and names_folder(self.reconstruct, in_batch=True)

    def fit_to(self, source: Source, job: Job, *, force: bool) -> None:
        """Check that the matrix can give the outputs, before any pass is spent. Name the frames for a folder."""
        planned = job.outputs.planned
        if suffix_of(planned[FACTORS].name) in _OTHER_ARRAY_SUFFIXES:
            notify(f"{planned[FACTORS].name} is written as a .npz file, despite its name; --reconstruct gives an array")
        if self.modes is None and (self.reconstruct is None or (IMAGE in planned and planned[IMAGE].suffix == "npy")):
            return
        from qpass_cli.imaging.factor_pictures import frame_count, has_picture_rows

        if self.modes is not None and not has_picture_rows(source):
            raise QpassError(
                f"the rows of shape {source.array_shape[1:]} are not pictures; leave out --modes, and plot the array v"
            )
        if self._frames_go_in_folder:
            self._plan_frames(frame_count(source), source, job, force=force)
        elif IMAGE in planned and planned[IMAGE].suffix != "npy":
            target = format_of_suffix(planned[IMAGE].suffix)
            if (count := frame_count(source)) > 1 and not (target and target.handler.write_sequence):
                raise QpassError(f"{planned[IMAGE].name} cannot hold {count} frames; name a folder, a TIFF or a video")

    def _plan_frames(self, count: int, source: Source, job: Job, *, force: bool) -> None:
        from qpass_cli.imaging.factor_pictures import holds_floats

        item, planned = _without_extension(Input.named(job.input.name)), job.outputs.planned
        for index in range(count):
            ending = f"{index:0{len(str(count - 1))}}.{RECONSTRUCTION_TAG}.{'tif' if holds_floats(source) else 'png'}"
            planned[numbered(IMAGE, index)] = output = named_after(item, self.reconstruct, ending)
            if output.exists() and not force:
                raise QpassError(f"{output.name} exists; add --force to replace it")
        check_no_clash([(job.input.name, output) for output in planned.values()], job.input.files_read())


def make_outputs(factors: Factors, source: Source, job: Job, memory: int) -> None:
    """Give the job the content of each output that is planned."""
    from qpass_cli.linalg.reconstruction import write_reconstruction

    outputs = job.outputs
    outputs.files[FACTORS] = factors.save
    if IMAGE in outputs.planned and outputs.planned[IMAGE].suffix == "npy":
        outputs.files[IMAGE] = partial(write_reconstruction, factors, memory)
    elif IMAGE in outputs.roles:
        from qpass_cli.imaging.factor_pictures import reconstruction_frames

        outputs.write(IMAGE, reconstruction_frames(factors, source, memory))
    if MODE_TAG in outputs.roles:
        from qpass_cli.imaging.factor_pictures import mean_picture, mode_picture

        canonical = factors.canonical()
        for index in range(factors.rank):
            outputs.files[numbered(MODE_TAG, index)] = partial(_write, partial(mode_picture, canonical, index, source))
        if MEAN_TAG in outputs.planned:
            outputs.files[MEAN_TAG] = partial(_write, partial(mean_picture, factors, source))


def _write(draw: Callable[[], Picture], stream: BinaryIO) -> None:
    """Draw a picture only when its file is written, so that one is in memory at a time."""
    from qpass_cli.imaging.writer import write_picture

    stream.write(write_picture(draw(), Encoding("png")).data)


def _without_extension(item: Input) -> Input:
    """Return the input with the stem that its outputs take. A folder such as x.zarr loses its extension."""
    return replace(item, stem=Path(item.stem).stem) if os.path.isdir(item.name) else item


def _reconstruction_suffix(path: str) -> str:
    suffix = "npy" if Output(path, "").is_stream else suffix_of(path)
    if suffix not in ("npy", *VIDEO_SUFFIXES) and not can_write_picture(suffix):
        raise QpassError(
            f"--reconstruct {path}: unknown format; name a .npy file, a picture, a video, or a folder DIR/"
        )
    return suffix
