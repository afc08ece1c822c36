"""From the command's arguments to a list of inputs: files, folders, patterns and standard input."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from qpass_cli.errors import QpassError
from qpass_cli.imaging.folders import containers_among, entries_of, format_of_file, pictures_among

STANDARD_STREAM = "-"


@dataclass(frozen=True)
class Input:
    """One input, and what its outputs are named after."""

    name: str  # As the user would write it.
    stem: str
    subfolder: Path = Path()  # Its place under the folder that was named, which an output folder mirrors.
    problem: str | None = None

    @classmethod
    def named(cls, name: str) -> Input:
        """Describe a file, a folder or standard input as one input. The outputs of a folder lie beside it."""
        if name == STANDARD_STREAM:
            return cls(name, "stdin")
        return cls(name, os.path.basename(os.path.abspath(name)) if os.path.isdir(name) else Path(name).stem)

    @property
    def folder(self) -> str:
        """The folder that it lies in."""
        return os.path.dirname(self.name.rstrip("/" + os.sep))


@dataclass
class Finder:
    """Finds images and videos, or else .qpass files.

    A named file is always taken, but a folder's files are filtered.
    """

    containers: bool
    recursive: bool
    excluded: Sequence[str] = ()  # Masks, references and the output folder.
    passed_over: int = 0
    own_outputs: int = 0

    def find(self, arguments: Sequence[str]) -> list[Input]:
        self.excluded = [os.path.realpath(path) for path in self.excluded]
        unique: dict[str, Input] = {}
        for argument in arguments:
            for found in self._found_in(argument) or [Input(argument, "", problem=self._why_empty(argument))]:
                folder, name = os.path.split(found.name)
                unique.setdefault(os.path.join(os.path.realpath(folder), name), found)
        return list(unique.values())

    def _found_in(self, argument: str) -> list[Input]:
        if argument == STANDARD_STREAM or (os.path.lexists(argument) and not os.path.isdir(argument)):
            return [Input.named(argument)]
        found = list(self._walk(argument, argument) if os.path.isdir(argument) else self._matches(argument))
        files = [item.name for item in found if not item.problem]
        allowed = [path for path in files if os.path.realpath(path) not in self.excluded]
        inputs, own_outputs = (containers_among if self.containers else pictures_among)(allowed)
        self.own_outputs += own_outputs
        self.passed_over += len(files) - len(inputs) - own_outputs
        taken = set(inputs)
        return [item for item in found if item.problem or item.name in taken]

    def _matches(self, pattern: str) -> Iterator[Input]:
        root = os.path.dirname(re.split(r"[*?[]", pattern)[0]) or os.curdir
        # Brackets are more often part of a name than a set of characters.
        literal = pattern.replace("[", "[[]")
        for match in sorted(glob.glob(literal, recursive=True) or glob.glob(pattern, recursive=True)):
            if not os.path.isdir(match):
                yield _under(root, match)
            elif self.recursive:
                yield from self._walk(match, root)

    def _walk(self, folder: str, root: str) -> Iterator[Input]:
        try:
            entries = entries_of(folder)
        except OSError as error:
            yield Input(folder, "", problem=f"{str(error.strerror).lower()}; check the folder's permissions")
            return
        for entry in entries:
            if not os.path.isdir(entry.path):
                yield _under(root, entry.path)
            elif self.recursive and not entry.is_symlink() and os.path.realpath(entry.path) not in self.excluded:
                yield from self._walk(entry.path, root)

    def _why_empty(self, argument: str) -> str:
        kind = ".qpass files" if self.containers else "images"
        if os.path.isdir(argument):
            return f"the folder has no {kind}; check the path" + ("" if self.recursive else ", or add --recursive")
        if re.search(r"[*?]", argument):
            return f"the pattern matches no {kind}; check it"
        return "no such file or folder; check the path"


def _under(root: str, path: str) -> Input:
    return Input(path, Path(path).stem, Path(os.path.relpath(path, root)).parent)


class Companions:
    """A mask or reference: one file for all inputs, or a folder of files matched by name."""

    def __init__(self, path: str, kind: str) -> None:
        if not os.path.exists(path):
            raise QpassError(f"{path}: no such {kind}; check the path")
        self._path, self._kind = path, kind
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def of(self, item: Input) -> str:
        if not os.path.isdir(self._path):
            return self._path
        for folder in (Path(self._path, item.subfolder), Path(self._path)):
            names = self._by_stem(folder).get(item.stem, [])
            names = [own] if (own := os.path.basename(item.name)) in names else names
            if len(names) > 1:
                raise QpassError(f"{folder} has several {self._kind}s for it ({', '.join(names)}); keep one")
            if names:
                return str(folder / names[0])
        raise QpassError(f"{self._path} has no {self._kind} named {item.stem}; add one")

    def _by_stem(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            for path in sorted(folder.iterdir()) if folder.is_dir() else ():
                if path.is_file() and (known := format_of_file(str(path))) and not known.is_video:
                    listing.setdefault(path.stem, []).append(path.name)
        return self._listings[folder]
