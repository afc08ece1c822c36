"""Which files of a folder or a pattern are inputs. The commands and the library share these rules."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qpass_cli.catalogue import COMMANDS, COMPARISON_TAG
from qpass_cli.imaging.formats import Format, format_of_suffix, recognise, suffix_of
from qpass_cli.imaging.input_files import head_of
from qpass_cli.parsing.order import natural_order

# These begin as TIFF does, but their first image is a thumbnail.
_CAMERA_RAW_SUFFIXES = ("3fr", "arw", "cr2", "dng", "erf", "iiq", "nef", "nrw", "pef", "sr2", "srw")
_TAGS = "|".join(filter(None, (COMPARISON_TAG, *(command.tag for command in COMMANDS.values()))))
_OWN_OUTPUT = re.compile(rf"(?P<input>.+)\.(?P<tag>{_TAGS})\.\w+", re.DOTALL)


class Sifted(NamedTuple):
    """The files to work on, and how many of the rest are qpass's own outputs."""

    inputs: list[str]
    own_outputs: int = 0


def entries_of(folder: str | Path) -> list[os.DirEntry[str]]:
    """List a folder by name, without its hidden files."""
    return sorted((entry for entry in os.scandir(folder) if not entry.name.startswith(".")), key=lambda e: e.name)


def pictures_among(paths: Sequence[str]) -> Sifted:
    """Choose the images among some files, or the videos if there is no image.

    Earlier outputs are passed over beside other inputs. Alone, the latest of them are the input of a next step.
    """
    known = {path: found for path in paths if (found := format_of_file(path))}
    candidates = [path for path, found in known.items() if not found.is_video] or list(known)
    outputs = {path: match for path in candidates if (match := _OWN_OUTPUT.fullmatch(os.path.basename(path)))}
    stems = {os.path.splitext(path)[0] for path in outputs}
    inputs = [path for path in candidates if path not in outputs] or [
        path
        for path, match in outputs.items()
        if match["tag"] != COMPARISON_TAG and os.path.join(os.path.dirname(path), match["input"]) not in stems
    ]
    return Sifted(inputs, len(candidates) - len(inputs))


def containers_among(paths: Sequence[str]) -> Sifted:
    """Choose the .qpass files among some files."""
    files = filter(_may_be_file, paths)
    return Sifted([path for path in files if suffix_of(path) == "qpass" or head_of(Path(path))[1:6] == b"QPASS"])


def frames_in(folder: Path) -> list[Path]:
    """List the frames of a sequence that is a folder, with frame9 before frame10."""
    found = pictures_among([entry.path for entry in entries_of(folder)]).inputs
    return [Path(path) for path in sorted(found, key=natural_order)]


def format_of_file(path: str) -> Format | None:
    """Tell a file's format by its content, or else by its extension, so that a damaged file is reported."""
    if not _may_be_file(path) or suffix_of(path) in _CAMERA_RAW_SUFFIXES:
        return None
    return recognise(head_of(Path(path))) or format_of_suffix(suffix_of(path))


def _may_be_file(path: str) -> bool:
    """Tell a file, or a link that leads nowhere, from a folder, a pipe or a device."""
    return os.path.isfile(path) or not os.path.exists(path)
