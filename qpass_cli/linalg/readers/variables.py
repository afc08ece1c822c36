"""Choosing the matrix in a file that holds several arrays."""

from __future__ import annotations

from collections.abc import Mapping

from qpass_cli.errors import FormatError, QpassError, notify, spelled
from qpass_cli.linalg.sources.arrangement import is_quaternion_shape


def choose_variable(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """Return the name that was asked for, or else that of the only matrix. A quaternion matrix goes before others."""
    matrices = sorted(name for name, shape in shapes.items() if len(shape) > 1 and min(shape) > 0)
    if variable is not None and (name := variable.strip("/")) in shapes:
        return name
    if not matrices:
        raise FormatError("it holds no array of numbers with two or more axes; store the matrix as one")
    if variable is not None:
        raise QpassError(f"it has no array {variable!r}; pick one of {', '.join(matrices)} with {spelled('variable')}")
    quaternions = [name for name in matrices if is_quaternion_shape(shapes[name])]
    # MATLAB gives scalars and vectors two axes.
    wide = [name for name in matrices if sum(size > 1 for size in shapes[name]) > 1]
    choice = f"it holds the matrices {', '.join(wide or matrices)}; pick one with {spelled('variable')}"
    if len(likely := quaternions or wide or matrices) > 1:
        raise QpassError(choice)
    if len(wide) > 1:
        notify(f"{likely[0]} is taken, since it has the shape of quaternions, but {choice}")
    return likely[0]
