"""Colour that is stated in tags and not in an ICC profile. The code points are those of ITU-T H.273."""

from __future__ import annotations

import io
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.imaging.chunks import chunk, chunks
from qpass_cli.imaging.exif import EXIF_DIRECTORY
from qpass_cli.imaging.exif_directories import INTEROPERABILITY_DIRECTORY, Directory, Reader, value_at
from qpass_cli.imaging.metadata import Metadata

UNSPECIFIED, SRGB_PRIMARIES, SRGB_CURVE, GAMMA_22_CURVE = 2, 1, 13, 4
HDR_CURVES = (16, 18)  # PQ and HLG.
D65, _C = (0.3127, 0.3290), (0.310, 0.316)
# x and y of white, red, green and blue, as in cHRM.
PRIMARIES: dict[int, tuple[float, ...]] = {
    1: (*D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06),
    4: (*_C, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),
    5: (*D65, 0.64, 0.33, 0.29, 0.60, 0.15, 0.06),
    6: (*D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    7: (*D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    8: (*_C, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    12: (*D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    22: (*D65, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),
}
_ADOBE_RGB, _ADOBE_GAMMA = (*D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06), 256 / 563
WHITE_TAG, PRIMARIES_TAG, _GAMMA_TAG, _SPACE_TAG, _RULES_TAG = 318, 319, 0xA500, 0xA001, 1
_UNCALIBRATED = 0xFFFF
_POWERS = {GAMMA_22_CURVE: 2.2, 5: 2.8, 8: 1.0, 17: 2.6}
_VIDEO_CURVES = (1, 6, 11, 14, 15)
_PNG_UNIT = 100_000

Curve = Callable[[Float64], Float64]  # From samples to linear light.


def srgb_to_light(x: Float64) -> Float64:
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def _video(x: Float64) -> Float64:
    return np.where(x < 0.081, x / 4.5, ((x + 0.099) / 1.099) ** (1 / 0.45))


def from_code_points(primaries: int, curve: int) -> bytes | None:
    """Return a cICP chunk for these code points, or None for sRGB, which needs no tag."""
    primaries = SRGB_PRIMARIES if primaries in (0, UNSPECIFIED) else primaries
    curve = SRGB_CURVE if curve in (0, UNSPECIFIED) else curve
    is_plain = (primaries, curve) == (SRGB_PRIMARIES, SRGB_CURVE)
    return None if is_plain else chunk(b"cICP", bytes([primaries % 256, curve % 256, 0, 1]))


def from_chromaticities(points: Sequence[float] | None, gamma: float | None) -> bytes | None:
    """Return cHRM and gAMA chunks for these chromaticities. `gamma` is the encoding gamma, such as 0.45."""
    named = {b"cHRM": points, b"gAMA": gamma and [gamma]}
    packed = {kind: np.rint(np.multiply(values, _PNG_UNIT)).astype(">i4") for kind, values in named.items() if values}
    return b"".join(chunk(kind, values.tobytes()) for kind, values in packed.items()) or None


def from_directory(tags: Directory) -> bytes | None:
    """Return the colour chunks for a TIFF's or a camera's tags. Cameras mark Adobe RGB as R03, and embed no profile."""
    points = [*value_at(tags, WHITE_TAG).numbers(), *value_at(tags, PRIMARIES_TAG).numbers()]
    if len(points) == 8 and max(points) <= 1:
        stated = [value for value in value_at(tags, EXIF_DIRECTORY, _GAMMA_TAG).numbers() if 0.1 < value < 10]
        gamma = stated[0] if stated else None if _is_srgb(points) else 2.2  # TIFF's default.
        return from_chromaticities(points, gamma and 1 / gamma)
    rules = value_at(tags, EXIF_DIRECTORY, INTEROPERABILITY_DIRECTORY, _RULES_TAG).data
    is_adobe = _is_uncalibrated(tags) and rules.startswith(b"R03")
    return from_chromaticities(_ADOBE_RGB, _ADOBE_GAMMA) if is_adobe else None


def from_camera(metadata: Metadata) -> bytes | None:
    """Return the colour chunks for the EXIF data, unless there is a profile or the data says sRGB."""
    if metadata.icc or not metadata.exif:
        return None
    tags = Reader(io.BytesIO(metadata.exif)).main_directory((WHITE_TAG, PRIMARIES_TAG, EXIF_DIRECTORY))
    return from_directory(tags) if _is_uncalibrated(tags) else None


def _is_uncalibrated(tags: Directory) -> bool:
    return value_at(tags, EXIF_DIRECTORY, _SPACE_TAG).numbers() == [_UNCALIBRATED]


def tags_of(metadata: Metadata) -> dict[bytes, bytes]:
    """Return the body of each colour chunk, by its kind."""
    return {kind: bytes(body) for kind, body, _ in chunks(metadata.png_colour or b"", 0)}


def code_points(metadata: Metadata) -> tuple[int, int] | None:
    stated = tags_of(metadata).get(b"cICP", b"")
    return (stated[0], stated[1]) if len(stated) == 4 else None


def is_hdr(metadata: Metadata) -> bool:
    return (code_points(metadata) or (0, 0))[1] in HDR_CURVES


def as_profile(metadata: Metadata, channels: int) -> Metadata:
    """Return the metadata with its colour tags replaced by an equivalent ICC profile, if there is one."""
    tags, plain = tags_of(metadata), metadata.without("png_colour")
    points, curve = PRIMARIES[SRGB_PRIMARIES], srgb_to_light
    if stated := code_points(metadata):
        if stated[0] not in PRIMARIES or stated[1] not in (SRGB_CURVE, *_POWERS, *_VIDEO_CURVES):
            return metadata
        points = PRIMARIES[stated[0]]
        linear: Curve = srgb_to_light if stated[1] == SRGB_CURVE else _video
        linear = _power(_POWERS[stated[1]]) if stated[1] in _POWERS else linear
        is_narrow = not tags[b"cICP"][3]
        return _with_profile(plain, points, _widened(linear) if is_narrow else linear, channels) or metadata
    if metadata.icc or b"sRGB" in tags:
        return plain
    if len(tags.get(b"cHRM", b"")) == 32:
        points = tuple(value / _PNG_UNIT for value in struct.unpack(">8i", tags[b"cHRM"]))
    gamma = int.from_bytes(tags.get(b"gAMA", b"")[:4]) / _PNG_UNIT
    # Many programs write a gamma of 2.2 and mean sRGB's curve. With other primaries, 2.2 is taken literally.
    is_own_gamma = gamma and (abs(gamma * 2.2 - 1) > 0.02 or not _is_srgb(points))
    return _with_profile(plain, points, _power(1 / gamma) if is_own_gamma else curve, channels) or metadata


def _is_srgb(points: Sequence[float]) -> bool:
    return np.allclose(points, PRIMARIES[SRGB_PRIMARIES], atol=1e-3)


def _power(exponent: float) -> Curve:
    return lambda x: x**exponent


def _widened(curve: Curve) -> Curve:
    return lambda x: curve(((x * 255 - 16) / 219).clip(0, 1))


def _with_profile(metadata: Metadata, points: Sequence[float], curve: Curve, channels: int) -> Metadata | None:
    if curve is srgb_to_light and (channels == 1 or _is_srgb(points)):
        return metadata.without("icc")
    import imagecodecs

    table = np.rint(65535 * curve(np.linspace(0, 1, 1024))).astype(np.uint16)
    primaries = [value for x, y in zip(points[2::2], points[3::2], strict=True) for value in (x, y, 1.0)]
    try:
        made = imagecodecs.cms_profile(
            "gray" if channels == 1 else "rgb",
            whitepoint=[*points[:2], 1.0],
            primaries=None if channels == 1 else primaries,
            transferfunction=table,
        )
    except imagecodecs.CmsError:
        return None
    # A fixed date, so that the same command gives the same bytes.
    return replace(metadata, icc=made[:24] + struct.pack(">6H", 2025, 1, 1, 0, 0, 0) + made[36:])


def through_profile(samples: Array, icc: bytes) -> Array | None:
    """Convert grey, RGB or CMYK integers to sRGB. Return None if the profile is one that a viewer would ignore."""
    import imagecodecs

    space, srgb = {1: "gray", 3: "rgb", 4: "cmyk"}[samples.shape[2]], imagecodecs.cms_profile("srgb")
    stored = np.ascontiguousarray(samples[..., 0] if space == "gray" else samples)
    try:
        shown: Array = imagecodecs.cms_transform(stored, icc, srgb, colorspace=space, outcolorspace="rgb")
    except (imagecodecs.CmsError, ValueError):
        return None
    return shown.reshape(*samples.shape[:2], 3)


def changes_the_look(icc: bytes, channels: int) -> bool:
    """Whether a viewer would show other colours without this profile. Viewers ignore a profile that is unusable."""
    levels = np.arange(0, 256, 15, dtype=np.uint8)
    probe = np.stack(np.meshgrid(*[levels] * channels), axis=-1).reshape(len(levels), -1, channels)
    shown = through_profile(probe, icc)
    return icc[36:40] == b"acsp" if shown is None else bool(np.abs(shown.astype(int) - probe).max() > 2)
