"""An image in memory: upright colour samples, optional alpha, and the metadata that travels with them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array, Mask
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging import exif, xmp
from qpass_cli.imaging.colour import changes_the_look
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.metrics import peak_value, strips

ValueRange = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Picture:
    """An upright image. `colour` is (h, w, 1) or (h, w, 3) and `alpha` (h, w), both uint8, uint16 or float.

    Float colour has a `value_range`, which maps to 0 and 65535 wherever integers are needed. Integers of
    other types are held as floats, and `metadata.sample_type` names them.
    """

    colour: Array
    alpha: Array | None = None
    metadata: Metadata = field(default_factory=Metadata)
    value_range: ValueRange | None = None
    lossy: Lossy | None = None  # Of the file that these pixels were read from.
    had_one_bit: bool = False  # Whether that file had one bit a pixel, as a fax has.

    @classmethod
    def from_array(cls, image: object, metadata: Metadata | None = None, *, name: str = "image") -> Picture:
        """Make a picture of an (h, w) or (h, w, c) array: grey, grey and alpha, RGB or RGBA."""
        samples = np.asarray(_without_palette(image))
        if samples.ndim not in (2, 3) or not samples.size or (samples.ndim == 3 and samples.shape[2] > 4):
            raise QpassError(f"{name} has shape {samples.shape}; it must be (h, w), or (h, w, c) with c up to 4")
        samples = np.atleast_3d(samples.astype(samples.dtype.newbyteorder("="), copy=False))
        if samples.dtype == bool:
            samples = (samples != 0) * np.uint8(255)
        # An array of wide integers is usually NumPy's default type by mistake. In a file, which has metadata, it is
        # meant.
        if samples.dtype.kind != "f" and not (samples.dtype.kind in "iu" and (samples.itemsize <= 2 or metadata)):
            raise QpassError(f"{name} has the dtype {samples.dtype}; convert it to uint8, uint16 or float")
        colour, alpha = (samples, None) if samples.shape[2] % 2 else (samples[..., :-1], samples[..., -1])
        metadata = metadata or Metadata()
        if samples.dtype.kind != "f" and samples.dtype not in (np.uint8, np.uint16):
            metadata = replace(metadata, sample_type=samples.dtype.name)
            colour, alpha = colour.astype(np.float64), None if alpha is None else alpha / peak_value(alpha.dtype)
        picture = cls(colour, alpha, metadata)
        return replace(picture, value_range=float_range(colour, picture.gaps)) if colour.dtype.kind == "f" else picture

    @property
    def height(self) -> int:
        return self.colour.shape[0]

    @property
    def width(self) -> int:
        return self.colour.shape[1]

    @property
    def channels(self) -> int:
        return self.colour.shape[2]

    @property
    def depth(self) -> int:
        return 8 * self.colour.dtype.itemsize

    @property
    def levels(self) -> ValueRange:
        """The values of black and white."""
        return self.value_range or (0.0, float(peak_value(self.colour.dtype)))

    @property
    def as_bits(self) -> Mask | None:
        """The white pixels of a page that had one bit a pixel, if it is still pure black and white. Otherwise None."""
        if not self.had_one_bit or self.alpha is not None or self.channels > 1 or self.depth > 8:
            return None
        white = self.colour[..., 0] == 255
        return white if np.count_nonzero(white) == np.count_nonzero(self.colour) else None

    @property
    def visible(self) -> Mask | None:
        """The pixels that are neither transparent nor without data. None if that is all of them."""
        shown = None if self.alpha is None or self.alpha.all() else self.alpha > 0
        if (gaps := self.gaps) is None:
            return shown
        return np.logical_not(gaps.all(axis=2)) & (True if shown is None else shown)

    @property
    def gaps(self) -> Mask | None:
        """The samples that hold the no-data value, or None. In unsigned integers, it takes a whole pixel of it."""
        if (marker := self.marker) is None:
            return None
        gaps = np.isnan(self.colour) if np.isnan(marker) else self.colour == marker
        if self.colour.dtype.kind != "f":
            gaps = np.broadcast_to(gaps.all(axis=2, keepdims=True), gaps.shape)
        return gaps if gaps.any() else None

    @property
    def marker(self) -> np.generic | None:
        """The no-data value as a sample, if it can be one."""
        value, dtype = self.metadata.no_data, self.colour.dtype
        if value is None or (dtype.kind != "f" and not (value.is_integer() and 0 <= value <= peak_value(dtype))):
            return None
        # The lowest float32 is often written with too few digits, and lands just outside the type.
        most = float(np.finfo(dtype).max) if dtype.kind == "f" and np.isfinite(value) else np.inf
        return dtype.type(np.clip(value, -most, most))

    def to_array(self, ndim: int = 2) -> Array:
        """Return the samples as one array, with any alpha last. Plain grey is (h, w) unless `ndim` is 3."""
        colour, alpha = self.colour, self.alpha
        if name := self.metadata.sample_type:
            colour = to_samples(colour.copy(), name)
            alpha = None if alpha is None else to_samples(alpha * peak_value(colour.dtype), name)
        if alpha is not None:
            return np.dstack([colour, alpha])
        return colour[..., 0] if self.channels == 1 and ndim == 2 else colour

    def stripped(self) -> Picture:
        """Return the picture without private metadata. What it looks like and what its numbers mean stay."""
        metadata = self.metadata.public()
        if metadata.icc and not metadata.png_colour and not changes_the_look(metadata.icc, self.channels):
            metadata = metadata.without("icc")
        return replace(self, metadata=metadata)

    def with_fresh_metadata(self) -> Picture:
        """Return the picture with metadata that fits new, upright pixels: their size, and no old thumbnail."""
        old, size = self.metadata, (self.width, self.height)
        return replace(
            self,
            metadata=replace(old, exif=exif.for_new_pixels(old.exif, *size), xmp=xmp.for_new_pixels(old.xmp, *size)),
        )

    def with_gaps(self, gaps: Mask | None) -> Picture:
        """Put the no-data value in the gaps, and move any other sample off that value. This works in place."""
        if self.metadata.sample_type:
            np.rint(self.colour, out=self.colour)
        if (marker := self.marker) is None:
            return self
        if (taken := self.gaps) is not None:
            is_whole = self.metadata.sample_type or not self.value_range
            middle = self.colour.dtype.type(np.mean(self.levels))
            beside = (
                float(marker.item()) + (1 if marker <= middle else -1) if is_whole else np.nextafter(marker, np.inf)
            )
            np.copyto(self.colour, beside, where=taken, casting="unsafe")
        if gaps is not None:
            np.copyto(self.colour, marker, where=gaps)
        return self

    def with_depth(self, depth: int) -> Picture:
        """Return the picture in integers of 8 or 16 bits."""
        dtype = np.dtype(f"u{depth // 8}")
        if self.colour.dtype == dtype:
            return self
        alpha = self.alpha
        if alpha is not None:
            alpha = rescale(alpha, (0, peak_value(alpha.dtype)), dtype)
        colour, gaps = rescale(self.colour, self.levels, dtype), self.gaps
        if gaps is not None:
            colour[gaps] = 0
        return Picture(colour, alpha, self.metadata.without("no_data", "sample_type"))

    def as_integers(self) -> Picture:
        return self.with_depth(16) if self.value_range else self


def _without_palette(image: Any) -> Any:
    """Convert a Pillow image to grey or RGB. NumPy would take palette indices for grey, and CMYK for RGBA."""
    mode = getattr(image, "mode", None)
    if not isinstance(mode, str) or not hasattr(image, "has_transparency_data"):
        return image
    if mode in ("F", "I") or mode.startswith("I;16"):
        return image.convert("I;16") if mode == "I" and 0 <= min(e := image.getextrema()) <= e[1] < 65536 else image
    wanted = "L" if mode in ("1", "L", "LA", "La") else "RGB"
    wanted += "A" if image.has_transparency_data else ""
    return image if wanted == mode else image.convert(wanted)


def float_range(values: Array, ignored: Mask | None = None) -> ValueRange:
    """Return the range from 0 to 1, widened to hold every finite value."""
    finite = np.isfinite(values) if ignored is None else np.isfinite(values) & ~ignored
    return float(values.min(where=finite, initial=0)), float(values.max(where=finite, initial=1))


def rescale(values: Array, levels: ValueRange, dtype: DTypeLike) -> Array:
    """Map `levels` onto the whole range of an integer type. NaN becomes black."""
    low, high = levels
    peak = peak_value(np.dtype(dtype))
    scaled = np.empty(values.shape, dtype)
    for rows in strips(values):
        strip = (values[rows].astype(np.float64).clip(low, high) - low) * (peak / (high - low))
        scaled[rows] = np.rint(np.nan_to_num(strip))
    return scaled


def to_samples(values: Array, dtype: DTypeLike) -> Array:
    """Round and clip floats to an integer type; `values` may be overwritten. Float types are only cast."""
    if np.dtype(dtype).kind != "f":
        np.rint(values, out=values)
        limits = np.iinfo(np.dtype(dtype).name)
        # As a float, the greatest 64-bit integer would round up, out of its type.
        np.clip(values, limits.min, limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0), out=values)
    return values.astype(dtype, copy=False)


def check_finite(picture: Picture, where: Mask | None = None) -> None:
    if picture.value_range is None:
        return
    gaps = picture.gaps
    bad = ~np.all(np.isfinite(picture.colour) | (False if gaps is None else gaps), axis=2)
    if picture.alpha is not None:
        bad |= ~np.isfinite(picture.alpha)
    if len(places := np.argwhere(bad if where is None else bad & where)):
        row, column = places[0]
        raise QpassError(f"the pixel at row {row}, column {column} is NaN or infinite; mask it and inpaint first")


def notify_float_range(picture: Picture) -> None:
    if picture.value_range:
        low, high = picture.value_range
        notify(
            f"{picture.metadata.sample_type or 'floating-point'} samples; "
            f"the range {low:g} to {high:g} is taken as black to white"
        )
