"""What qpass raises, and how it tells the caller about a choice made on their behalf."""

from __future__ import annotations

import importlib
import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import TypeVar

_Word = TypeVar("_Word", bound=str)


class QpassError(ValueError):
    """Bad input. The message is one line that gives the cause and the remedy.

    Examples
    --------
    >>> from qpass_cli import QpassError, qsvd
    >>> try:
    ...     qsvd([[[1, 0, 0, 0]]], rank=2)
    ... except QpassError as error:
    ...     print(error)
    the rank of a 1 x 1 matrix must be a whole number from 1 to 1, not 2
    """


class FormatError(QpassError):
    """A file is damaged, or is not of the kind expected.

    Examples
    --------
    >>> from qpass_cli import FormatError, decompress
    >>> try:
    ...     decompress(b"")
    ... except FormatError as error:
    ...     print(error)
    the file is empty; get another copy
    """


class FolderError(QpassError, IsADirectoryError):
    """A folder was given where one file is needed."""


class MissingExtraError(QpassError):
    """An optional package is needed and is not installed."""


class QpassWarning(UserWarning):
    """The work went ahead, but not exactly as asked.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from qpass_cli import QpassWarning, compress
    >>> with warnings.catch_warnings(record=True, action="always", category=QpassWarning) as caught:
    ...     data = compress(np.zeros((4, 6), np.uint8), rank=9)
    >>> print(caught[0].message)
    rank 9 is above the size of a 6 x 4 image; using 4
    """


_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def notify(message: str) -> None:
    """Hand a notice to the enclosing `collect_notices`, or else issue it as a warning."""
    notices = _collected.get()
    if notices is None:
        warnings.warn(message, QpassWarning, stacklevel=3)
    elif message not in notices:
        notices.append(message)


@contextmanager
def collect_notices(notices: list[str] | None = None) -> Iterator[list[str]]:
    """Gather notices in a list. Unlike `warnings.catch_warnings`, this is safe in threads."""
    token = _collected.set(notices := [] if notices is None else notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


class HeldNotices:
    """Notices that are held back, so that their owner can give each of them once, or not at all."""

    def __init__(self) -> None:
        self._notices: list[str] = []
        self._given = 0

    def holding(self) -> AbstractContextManager[object]:
        """Return a context within which notices come here."""
        return collect_notices(self._notices)

    def give(self) -> None:
        """Give the notices that have not been given yet."""
        waiting, self._given = self._notices[self._given :], len(self._notices)
        for notice in waiting:
            notify(notice)


# Each is called once, when the first kernel is found missing from the cache.
compiling_listeners: list[Callable[[], None]] = []


def report_compiling() -> None:
    while compiling_listeners:
        compiling_listeners.pop()()


# Each is told once that compiled kernels cannot be kept. The command takes the place of the library's warning.
unkept_listeners: list[Callable[[str], None]] = [lambda message: warnings.warn(message, QpassWarning, stacklevel=1)]


def report_unkept(cause: str) -> None:
    remedy = "set NUMBA_CACHE_DIR to a writable folder, or have the owner of this install run qpass compile"
    while unkept_listeners:
        unkept_listeners.pop()(f"{cause}, so every run compiles again; {remedy}")


def install_command(extra: str) -> str:
    return f"pip install 'qpass-cli[{extra}]'"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(f"{purpose} needs the {extra} extra: {install_command(extra)}") from error


_on_command_line = ContextVar("on_command_line", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make messages spell options as command-line flags, within the block."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def spelled(option: str, value: object = None) -> str:
    """Spell an option as its user does: max_rank=5, or --max-rank 5. A phrase is left as it is."""
    if not _on_command_line.get() or not option.isidentifier():
        return option if value is None else f"{option}={value!r}"
    if value is False:
        return f"--no-{option.replace('_', '-')}"
    shown = "" if value is None or value is True else f" {value:g}" if isinstance(value, float) else f" {value}"
    return f"--{option.replace('_', '-')}{shown}"


def on_command_line(advice: str) -> str:
    """Return advice about an option that only the command has, or nothing for a caller of the library."""
    return advice if _on_command_line.get() else ""


def one_of(*options: str) -> str:
    return f"give exactly one of {', '.join(map(spelled, options[:-1]))} and {spelled(options[-1])}"


def check_integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise QpassError(f"{spelled(name)} must be a whole number {allowed}, not {value!r}")


def check_number(name: str, value: object, *, zero_allowed: bool = False, below: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < below or (zero_allowed and number == 0):
            return number
    allowed = "of at least 0" if zero_allowed else "above 0"
    if below < math.inf:
        allowed += f" and below {below:g}"
    raise QpassError(f"{spelled(name)} must be a finite number {allowed}, not {value!r}")


def check_choice(name: str, value: object, choices: Sequence[_Word]) -> _Word:
    if not isinstance(value, str) or value not in choices:
        raise QpassError(f"{spelled(name)} must be one of {', '.join(choices)}, not {value!r}")
    return choices[choices.index(value)]
