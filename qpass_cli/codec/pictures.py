"""Encoding a picture into a container, and decoding it again."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array, Mask
from qpass_cli.codec.coders.lossless.floats import decode_floats, encode_floats
from qpass_cli.codec.container import framing
from qpass_cli.codec.container.alpha import decode_alpha, encode_alpha
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.gaps import decode_gaps, encode_gaps
from qpass_cli.codec.container.header import FLOAT_DEPTH, Header, check_sides
from qpass_cli.codec.container.metadata import storable
from qpass_cli.codec.dispatch import decode_colour
from qpass_cli.codec.fallback import encode_colour
from qpass_cli.codec.rate.aims import choose_target, narrowed_range
from qpass_cli.codec.rate.exposure import find_exposure
from qpass_cli.codec.rate.target import Target, UnreachableError
from qpass_cli.codec.request import DEFAULT_PSNR, Compression
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.picture import Picture, check_finite, float_range, to_samples
from qpass_cli.runtime.threads import serial_blas

_MOST_FLOAT_PSNR = 85


def encode_picture(picture: Picture, request: Compression, input_bytes: int | None) -> tuple[Container, Picture]:
    """Return the picture's container, and the picture that the container decodes to."""
    check_sides(picture.width, picture.height)
    check_finite(picture)
    picture = replace(picture, metadata=storable(picture.metadata))
    if request.coder == "legacy":
        notify(
            f"{spelled('rank')}, {spelled('passes')} and the other options of the factorisation select the older block "
            "coder, which learns a basis; leave them out for a smaller file"
        )
    if picture.value_range and (request.lossless or (request.psnr or 0) > _MOST_FLOAT_PSNR):
        if request.factors_a_matrix:
            raise QpassError(f"floats are factored at 16 bits; ask for {_MOST_FLOAT_PSNR} dB or less")
        low, high = picture.value_range
        if not picture.metadata.sample_type or high - low > 65535 or picture.alpha is not None:
            return _exact_floats(picture, request), picture
        picture = replace(picture, value_range=(low, low + 65535))
        request = replace(request, coder="lossless", psnr=None)
    return _in_integers(picture, request, input_bytes)


def decode_picture(stored: Container) -> Picture:
    if stored.header.depth == FLOAT_DEPTH:
        return Picture.from_array(decode_floats(stored.colour, stored.header), stored.metadata)
    with serial_blas:
        colour = decode_colour(stored.colour, stored.header)
    alpha = None if stored.alpha is None else decode_alpha(stored.alpha, stored.header)
    return _assemble(stored, colour, alpha, None if stored.gaps is None else decode_gaps(stored.gaps, stored.header))


def _exact_floats(picture: Picture, request: Compression) -> Container:
    header = Header(picture.width, picture.height, picture.channels, FLOAT_DEPTH, "lossless", request.method.algorithm)
    samples = picture.colour if picture.alpha is None else np.dstack([picture.colour, picture.alpha])
    return Container(header, encode_floats(samples), None, picture.metadata, picture.value_range)


def _in_integers(picture: Picture, request: Compression, input_bytes: int | None) -> tuple[Container, Picture]:
    gaps, visible = picture.gaps, picture.visible
    # A tone curve would not help an explicit PSNR, which is measured on the samples as they are.
    is_for_looking_at = request.coder == "blocks" and (request.for_eye or request.has_default_target)
    exposure = find_exposure(picture, for_eye=request.for_eye) if is_for_looking_at else None
    if picture.value_range and (request.has_default_target or exposure):
        picture = replace(picture, value_range=narrowed_range(picture))
    integers = picture.as_integers()
    stored = Container(
        Header(
            picture.width, picture.height, picture.channels, integers.depth, request.coder, request.method.algorithm
        ),
        b"",
        None if integers.alpha is None else encode_alpha(integers.alpha),
        picture.metadata,
        picture.value_range,
        None if gaps is None else encode_gaps(gaps),
        exposure.curve if exposure else None,
    )
    overhead, colour = len(framing.pack(stored)), exposure.curve.levels(picture.colour) if exposure else integers.colour
    target = choose_target(integers, visible, exposure, request, overhead, input_bytes)
    if target is None and gaps is not None and visible is not None:
        from qpass_cli.codec.rate.hidden import with_hidden_filled

        colour = with_hidden_filled(colour, visible)
    # Whole numbers that turn out smaller without loss need no curve, which would round them.
    uncurved = picture.colour if exposure and not picture.value_range else None
    try:
        with serial_blas:
            encoded = encode_colour(colour, target, request, uncurved)
    except UnreachableError as error:
        raise _unreachable(error.nearest, target, request, overhead, picture.width * picture.height) from None
    header = replace(stored.header, coder=encoded.coder, rank=encoded.rank, passes=encoded.passes)
    curve = None if uncurved is not None and encoded.coder == "lossless" else stored.curve
    stored = replace(stored, header=header, colour=encoded.data, curve=curve)
    return stored, _assemble(stored, encoded.pixels, integers.alpha, gaps)


def _unreachable(nearest: float, target: Target | None, request: Compression, overhead: int, pixels: int) -> QpassError:
    if target is None or target.size is None:
        best = math.floor(nearest * 100) / 100
        return QpassError(f"{request.psnr or DEFAULT_PSNR:g} dB cannot be reached; ask for {best:g} dB or less")
    size = int(nearest) + overhead
    asked, least = f"{target.size + overhead:,} bytes", f"{size:,} bytes"
    if request.bpp:
        asked, least = f"{request.bpp:g} bpp", f"{math.ceil(8e4 * size / pixels + 1e-6) / 1e4:g} bpp"
    return QpassError(
        f"{asked} cannot be reached: the smallest file has {size:,} bytes, {overhead:,} of them "
        f"header, alpha and metadata; ask for {least} or more"
    )


def _assemble(stored: Container, colour: Array, alpha: Array | None, gaps: Mask | None) -> Picture:
    metadata = stored.metadata
    if stored.value_range is None:
        colour = to_samples(stored.curve.values(), np.uint16)[colour] if stored.curve else colour
        return Picture(colour if metadata.no_data is None else colour.copy(), alpha, metadata).with_gaps(gaps)
    low, high = stored.value_range
    # A narrow range far from zero needs more digits than float32 has, and so may a no-data value.
    fits = max(-low, high) < min(1e38, 1e4 * (high - low)) and not 1e39 < abs(metadata.no_data or 0) < math.inf
    dtype = np.float32 if fits and not metadata.sample_type else np.float64
    values = stored.curve.values() if stored.curve else np.arange(65536) * ((high - low) / 65535) + low
    colour = values.astype(dtype)[colour]
    if metadata.sample_type and high - low == 65535:  # The range was widened, to make the levels whole numbers.
        low, high = float_range(colour, gaps)
    alpha = None if alpha is None else alpha / dtype(65535)
    return Picture(colour, alpha, metadata, (min(low, 0), max(high, 1))).with_gaps(gaps)
