"""Floating-point samples without loss: the differences of their bit patterns, byte by byte, deflated."""

from __future__ import annotations

import zlib

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.container.fields import damaged, inflate, join_fields, split_fields, unpack
from qpass_cli.codec.container.header import Header


def encode_floats(samples: Array) -> bytes:
    """Code (h, w, c) floats, with any alpha last."""
    height, _, channels = samples.shape
    size = min(samples.itemsize, 8)
    patterns = np.ascontiguousarray(samples, f"f{size}").view(f"u{size}")
    steps = np.diff(patterns, axis=1, prepend=np.zeros((height, 1, channels), patterns.dtype)).astype(f">u{size}")
    return join_fields([bytes([size, channels]), zlib.compress(steps.view(np.uint8).reshape(-1, size).T.tobytes())])


def decode_floats(data: bytes, header: Header) -> Array:
    settings, deflated = split_fields(data, 2)
    size, channels = unpack("BB", settings, "the field of settings")
    if size not in (2, 4, 8) or channels - header.channels not in (0, 1):
        raise damaged("its lossless settings are impossible")
    planes = inflate(deflated, header.height * header.width * channels * size, "the samples").reshape(size, -1)
    steps = np.ascontiguousarray(planes.T).view(f">u{size}").reshape(header.height, header.width, channels)
    return np.cumsum(steps, axis=1, dtype=f"u{size}").view(f"f{size}")
