"""Coding a PNG's pixels in as few bytes as is quick to find: a palette, the best filter, and libdeflate."""

from __future__ import annotations

import io
import zlib

import imagecodecs
import numpy as np
from PIL import Image

from qpass_cli.imaging.chunks import chunk, chunks
from qpass_cli.imaging.picture import Picture
from qpass_cli.runtime.threads import thread_map

_FILTERS = [imagecodecs.PNG.FILTER[name] for name in ("NONE", "SUB", "AVG", "PAETH", "ALL")]
# The lowest of libdeflate's levels that searches for the best parse. The two above it save little more, slowly.
_LEVEL, _TRIAL_LEVEL = 10, 4


def encoded(picture: Picture, palette: bytes) -> bytes:
    """Return a PNG without metadata. `palette` is empty, or has the RGBA colour of every pixel."""
    # A grey profile does not describe a palette.
    if palette and not (picture.channels == 1 and picture.metadata.icc):
        stored = [_indexed(picture, palette)]
    else:
        samples = np.ascontiguousarray(picture.to_array())
        stored = [bytes(imagecodecs.png_encode(samples, 0, filter=kind)) for kind in _FILTERS]
    rows = [zlib.decompress(b"".join(body for kind, body, _ in chunks(data) if kind == b"IDAT")) for data in stored]
    sizes = thread_map(lambda one: len(imagecodecs.deflate_encode(one, _TRIAL_LEVEL)), rows)
    head = (whole for kind, _, whole in chunks(stored[0]) if kind in (b"IHDR", b"PLTE", b"tRNS"))
    pixels = chunk(b"IDAT", imagecodecs.deflate_encode(rows[np.argmin(sizes)], _LEVEL))
    return b"".join([stored[0][:8], *head, pixels, chunk(b"IEND", b"")])


def _indexed(picture: Picture, palette: bytes) -> bytes:
    """Return an uncompressed PNG with this palette, which is the same for every frame of an animation."""
    known = np.unique(np.frombuffer(palette, "<u4"))  # This sorts by alpha, so the opaque colours come last.
    pixels = np.asarray(Image.fromarray(np.ascontiguousarray(picture.to_array())).convert("RGBA"))
    image = Image.fromarray(np.searchsorted(known, pixels.view("<u4")[..., 0]).astype(np.uint8))
    colours = known.view(np.uint8).reshape(-1, 4)
    image.putpalette(colours[:, :3].tobytes())
    opacities = colours[:, 3].tobytes().rstrip(b"\xff")
    image.save(output := io.BytesIO(), "PNG", compress_level=0, **({"transparency": opacities} if opacities else {}))
    return output.getvalue()
