"""Numbers of bytes, as people write them."""

from __future__ import annotations

import re

from qpass_cli.errors import QpassError, check_integer, spelled

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_size(name: str, size: int | str, examples: str) -> int:
    """Parse a number of bytes, or text such as 256MB (powers of 1000) or 1.5GiB (powers of 1024)."""
    if not isinstance(size, str):
        return check_integer(name, size, 1)
    if match := _SIZE.fullmatch(size):
        number, prefix, binary = match.groups()
        exponent = "kmgt".index(prefix.lower()) + 1 if prefix else 0
        if count := int(float(number) * (1024 if binary else 1000) ** exponent):
            return count
    raise QpassError(f"{spelled(name)} must be a size such as {examples}, not {size!r}")
