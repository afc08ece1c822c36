"""The table of pixel coders. Each is imported on first use, since importing can take longer than a command's work."""

from __future__ import annotations

from importlib import import_module
from typing import NamedTuple

from qpass_cli.arrays import Array
from qpass_cli.choices import CoderName
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.rate.target import Encoded, Target
from qpass_cli.codec.request import Compression


class _Modules(NamedTuple):
    encoder: str  # The module with `encode(colour, target, request)`.
    decoder: str  # The module with `decode(data, header)`.


_CODERS: dict[CoderName, _Modules] = {
    "blocks": _Modules("blocks.encoder", "blocks.decoder"),
    "lossless": _Modules("lossless.stream", "lossless.stream"),
    "whole": _Modules("whole.encoder", "whole.decoder"),
    "legacy": _Modules("legacy.encoder", "legacy.decoder"),
}


def encode_with(coder: CoderName, colour: Array, target: Target | None, request: Compression) -> Encoded:
    """Encode with the named coder.

    `target` is None for the lossless coder, and for the whole layout at a given rank.
    """
    return import_module(f"qpass_cli.codec.coders.{_CODERS[coder].encoder}").encode(colour, target, request)


def decode_colour(data: bytes, header: Header) -> Array:
    return import_module(f"qpass_cli.codec.coders.{_CODERS[header.coder].decoder}").decode(data, header)
