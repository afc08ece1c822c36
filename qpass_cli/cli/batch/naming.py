"""Where each of a command's outputs goes, from the input's name and the options."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qpass_cli.catalogue import COMPARISON, COMPARISON_TAG, CONTAINER, IMAGE, MASKS
from qpass_cli.cli.batch.inputs import STANDARD_STREAM, Input
from qpass_cli.cli.batch.outputs import Output
from qpass_cli.errors import QpassError
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, WRITABLE_SUFFIXES, can_write_picture, format_of_suffix, suffix_of


class Extra(NamedTuple):
    """A further picture that an option asks for, such as a comparison."""

    option: str
    path: str  # A file, or a folder in which it is NAME.`ending`.
    ending: str
    is_per_frame: bool = False  # If so, `path` is a folder, and each frame that is a file gets a file there.

    @classmethod
    def comparison(cls, path: str | None) -> dict[str, Extra]:
        return {} if path is None else {COMPARISON: cls("--compare", path, f"{COMPARISON_TAG}.png")}

    @classmethod
    def masks(cls, folder: str | None) -> dict[str, Extra]:
        return {} if folder is None else {MASKS: cls("--masks", folder, "png", is_per_frame=True)}


@dataclass(frozen=True)
class Naming:
    """What a command writes: NAME.`tag`.png, and for compress NAME.qpass."""

    tag: str | None
    container: bool = False
    to: str | None = None  # The extension of the only output, NAME.`to`, which takes the place of those.
    merges: bool = False  # Whether several frames give one picture.
    extras: Mapping[str, Extra] = field(default_factory=dict)  # By their role.

    @property
    def keeps_video(self) -> bool:
        """Whether the output of a video is one, if no format is named."""
        return not self.container and not self.merges and not self.to

    def outputs(
        self, item: Input, output: str | None, image_format: str | None, *, many: bool, found: bool
    ) -> dict[str, Output]:
        """Name an input's outputs. `many` says that there are other inputs, and `found` that it was not named."""
        if output is None and item.name == STANDARD_STREAM:
            output = STANDARD_STREAM
        is_in_folder = output is None or names_folder(output, in_batch=many or found)
        if self.to:
            if output is None or is_in_folder:
                return {IMAGE: named_after(item, output, self.to)}
            if format_of_suffix(suffix := _suffix_for(output, "-o", self.to, many=many)) != format_of_suffix(self.to):
                raise QpassError(f"-o {output} is not the format of --to {self.to}; end the name in .{self.to}")
            return {IMAGE: Output(output, suffix)}
        if output is None or is_in_folder:
            named = {CONTAINER: named_after(item, output, "qpass")} if self.container else {}
            if self.tag:
                named[IMAGE] = named_after(item, output, f"{self.tag}.{image_format or 'png'}")
        else:
            suffix = _suffix_for(output, "-o", image_format or ("qpass" if self.container else "png"), many=many)
            if suffix == "qpass" and not self.container:
                raise QpassError(f"-o {output}: only qpass compress writes .qpass files; name an image")
            if suffix != "qpass" and not self.tag:
                raise QpassError(f"-o {output} asks for the picture that --no-preview leaves out; drop one")
            named = {CONTAINER if suffix == "qpass" else IMAGE: Output(output, suffix)}
        for role, (option, path, ending, is_per_frame) in self.extras.items():
            if is_per_frame or names_folder(path, in_batch=many or found):
                named[role] = named_after(item, path, ending)
            else:
                named[role] = Output(path, _suffix_for(path, option, "png", many=many))
        return named


def names_folder(path: str, *, in_batch: bool) -> bool:
    if path.endswith(("/", os.sep)) or os.path.isdir(path):
        return True
    return in_batch and path != STANDARD_STREAM and not suffix_of(path) and not os.path.exists(path)


def named_after(item: Input, folder: str | None, ending: str) -> Output:
    """Return the output NAME.`ending`, in a folder or else beside the input."""
    place = item.folder if folder is None else os.path.join(folder, *item.subfolder.parts)
    return Output(os.path.join(place, f"{item.stem}.{ending}"), ending.rpartition(".")[2])


def _suffix_for(path: str, option: str, default: str, *, many: bool) -> str:
    if many:
        raise QpassError(f"{option} {path} is one file but there are several inputs; name a folder, as in DIR/")
    if Output(path, "").is_stream:
        return default
    suffix = suffix_of(path)
    if not can_write_picture(suffix) and not (suffix in ("qpass", *VIDEO_SUFFIXES) and option == "-o"):
        known = ", ".join(WRITABLE_SUFFIXES + VIDEO_SUFFIXES * (option == "-o"))
        raise QpassError(f"{option} {path}: unknown format; end it in / for a folder, or in one of {known}")
    return suffix
