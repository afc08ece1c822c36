"""Conversions that bring stored samples to upright grey or RGB with straight alpha."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import notify
from qpass_cli.imaging import exif, xmp
from qpass_cli.imaging.colour import through_profile
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.metrics import peak_value, strips
from qpass_cli.imaging.picture import Picture, rescale, to_samples
from qpass_cli.parsing.colours import Colour

# For each EXIF orientation: whether to transpose, then the steps along rows and columns.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
# From XYZ relative to D50's white to linear sRGB, with Bradford's adaptation.
_D50_TO_SRGB = np.array(
    [[3.1338561, -1.6168667, -0.4906146], [-0.9787684, 1.9161415, 0.0334540], [0.0719453, -0.2289914, 1.4052427]]
) * [0.96422, 1, 0.82521]


def _stated_orientation(metadata: Metadata) -> int:
    return exif.orientation_of(metadata.exif) or xmp.orientation_of(metadata.xmp) or 1


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Apply an orientation, by default that of the metadata, and reset the tags so that no viewer applies it again."""
    metadata = picture.metadata
    if (orientation := orientation or _stated_orientation(metadata)) in _TURNS:
        transposed, down, across = _TURNS[orientation]

        def turn(samples: Array) -> Array:
            return np.ascontiguousarray((samples.swapaxes(0, 1) if transposed else samples)[::down, ::across])

        alpha = None if picture.alpha is None else turn(picture.alpha)
        picture = replace(picture, colour=turn(picture.colour), alpha=alpha)
        if picture.lossy:
            lossy = picture.lossy.turned(transposed, (down, across), (picture.height, picture.width))
            picture = replace(picture, lossy=lossy)
        if transposed and metadata.dpi:
            metadata = replace(metadata, dpi=(metadata.dpi[1], metadata.dpi[0]))
        if metadata.geo:
            notify("the image was turned upright, so its GeoTIFF tags no longer fit, and were left out")
        picture = replace(picture, metadata=metadata.without("geo"))
    is_tagged = exif.orientation_of(metadata.exif) in _TURNS or xmp.orientation_of(metadata.xmp) in _TURNS
    return picture.with_fresh_metadata() if is_tagged else picture


def widen(samples: Array, bits: int) -> Array:
    """Stretch samples of any depth up to 16 bits over the range of uint8 or uint16."""
    if bits in (8, 16):
        return samples
    return rescale(samples, (0, 2**bits - 1), np.uint8 if bits < 8 else np.uint16)


def unpremultiply(colour: Array, alpha: Array) -> Array:
    opacity = alpha[..., None] / np.float32(peak_value(alpha.dtype))
    straight = np.divide(colour, opacity, out=np.zeros(colour.shape, opacity.dtype), where=opacity > 0)
    return to_samples(straight, colour.dtype)


def cmyk_to_rgb(inks: Array, icc: bytes | None) -> Array:
    """Convert amounts of ink, in which zero is bare paper, to sRGB."""
    if icc and icc[16:20] == b"CMYK" and inks.dtype.kind == "u" and (rgb := through_profile(inks, icc)) is not None:
        notify("CMYK was converted to sRGB through its ICC profile")
        return rgb
    notify("CMYK has no usable ICC profile; it was converted to RGB by the plain formula, so colours may differ")
    white = np.float32(peak_value(inks.dtype))
    return to_samples((white - inks[..., :3]) * (1 - inks[..., 3:] / white), inks.dtype)


def lab_to_rgb(lab: Array, *, signed: bool) -> Array:
    """Convert TIFF's L*a*b* under D50 to sRGB. In integers, a* and b* are `signed`, or else offset by 128."""
    notify("Lab was converted to sRGB, which may clip its most vivid colours")
    rgb, peak = np.empty(lab.shape, lab.dtype), peak_value(lab.dtype)
    for rows in strips(lab):
        values = lab[rows].astype(np.float64)
        lightness, axes = values[..., 0], values[..., 1:]
        if lab.dtype.kind != "f":
            lightness, axes = lightness * 100 / peak, (axes * 256 / (peak + 1) + 128 * signed) % 256 - 128
        roots = (lightness[..., None] + 16) / 116 + axes @ np.array([[1 / 500, 0, 0], [0, 0, -1 / 200]])
        linear = (np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * 108 / 841) @ _D50_TO_SRGB.T).clip(0, 1)
        rgb[rows] = to_samples(srgb_curve(linear) * peak, lab.dtype)
    return rgb


def srgb_curve(linear: Array) -> Array:
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * np.abs(linear) ** (1 / 2.4) - 0.055)


def ycbcr_to_rgb(samples: Array, weights: Array, codes: Array) -> Array:
    """Convert YCbCr to RGB, given luma's `weights`. `codes` has each channel's code for zero and for its maximum."""
    red, green, blue = weights
    to_luma_and_differences = [
        weights,
        [-red, -green, 1 - blue] / (2 - 2 * blue),
        [1 - red, -green, -blue] / (2 - 2 * red),
    ]
    peak = peak_value(samples.dtype)
    spans = np.array([peak, peak // 2, peak // 2]) / (codes[:, 1] - codes[:, 0])
    matrix = (np.linalg.inv(to_luma_and_differences) * spans).astype(np.float32)
    return to_samples((samples - codes[:, 0].astype(np.float32)) @ matrix.T, samples.dtype)


def flattened(picture: Picture, background: Colour) -> Picture:
    """Return the picture without alpha, as it looks on a background colour given in levels of 255."""
    if picture.alpha is None:
        return picture
    low, high = picture.levels
    ground = low + np.array(background[:1] if len(set(background)) == 1 else background) * (high - low) / 255
    colour = np.empty((picture.height, picture.width, max(picture.channels, len(ground))), picture.colour.dtype)
    for rows in strips(colour):
        opacity = (picture.alpha[rows, :, None] / peak_value(picture.alpha.dtype)).clip(0, 1)
        colour[rows] = to_samples(ground + opacity * (picture.colour[rows] - ground), colour.dtype)
    # A grey profile does not describe a coloured ground.
    metadata = picture.metadata if colour.shape[2] == picture.channels else picture.metadata.without("icc")
    return replace(picture, colour=colour, alpha=None, metadata=metadata)
