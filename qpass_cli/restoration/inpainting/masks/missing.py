"""Which pixels are missing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Mask
from qpass_cli.catalogue import AVOID, MASK
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frame
from qpass_cli.linalg.driver import make_generator
from qpass_cli.parsing.colours import Colour
from qpass_cli.restoration.damage.impulses import impulses_of
from qpass_cli.restoration.inpainting.masks.mask_files import marked_in
from qpass_cli.restoration.inpainting.request import Inpainting
from qpass_cli.restoration.operation import Inputs
from qpass_cli.restoration.raster.layers import colour_layer
from qpass_cli.restoration.raster.morphology import least_significant_width, opened


class Marker:
    """Finds in each frame what is missing, and what texture must not be copied from.

    A mask that serves every frame is read once, against the first, since it may be that very frame, painted over.
    """

    def __init__(self, request: Inpainting, inputs: Inputs) -> None:
        self._request, self._names = request, {role: name for role, (name, _) in inputs.companions.items()}
        self._fixed: tuple[Mask, Mask | None] | None = None
        if request.missing is None and all(mask.count == 1 for _, mask in inputs.companions.values()):
            masks = {role: mask.first() for role, (_, mask) in inputs.companions.items()}
            self._fixed = self._marks(inputs.frames.first(), masks)

    def marked(self, inputs: Inputs) -> Iterator[tuple[Frame, Mask, Mask | None]]:
        """Yield each frame of the input, or of one channel, with what is missing and what to avoid."""
        readers = {role: mask.matched_to(inputs.frames.count, name) for role, (name, mask) in inputs.companions.items()}
        for frame in inputs.frames:
            masks = {role: next(reader) for role, reader in readers.items()}
            fixed = self._fixed if self._fixed and self._fixed[0].shape == frame.picture.colour.shape[:2] else None
            yield frame, *(fixed or self._marks(frame.picture, masks))

    def _marks(self, picture: Picture, masks: Mapping[str, Picture]) -> tuple[Mask, Mask | None]:
        missing = find_missing(picture, self._request, masks.get(MASK), self._names.get(MASK, ""))
        return missing, marked_in(masks[AVOID], picture, self._names[AVOID]) if AVOID in masks else None


def find_missing(picture: Picture, request: Inpainting, mask: Picture | None, mask_name: str) -> Mask:
    if mask is not None:
        missing = marked_in(mask, picture, mask_name, invert=request.invert_mask)
        _notify_if_mostly_one_piece(missing, mask_name, inverted=request.invert_mask)
    elif request.drop is not None:
        missing = make_generator(request.restoration.seed).random((picture.height, picture.width)) < request.drop
    elif isinstance(request.missing, tuple):
        missing = _near_colour(picture, request.missing, request.tolerance)
    elif request.missing == "impulse":
        missing = impulses_of(colour_layer(picture))
    elif request.missing == "scratches":
        from qpass_cli.restoration.damage.scratches import find_scratches

        missing = find_scratches(colour_layer(picture), request.eagerness)
    elif isinstance(request.missing, float):
        missing = _at_value(picture, request.missing, request.tolerance)
    elif request.missing in ("nan", "nodata"):
        missing = np.logical_not(np.isfinite(picture.to_array(3)).all(axis=2))
        if (gaps := picture.gaps) is not None:
            missing |= gaps.any(axis=2)
    elif request.missing is None:
        missing = np.zeros((picture.height, picture.width), bool)
    elif picture.alpha is None:
        raise QpassError("the image has no alpha channel to mark what is missing; give a mask")
    else:
        missing = picture.alpha < peak_value(picture.alpha.dtype) / 2
    if request.within:
        missing &= _in_boxes(picture, request.within)
    if request.boxes:
        missing |= _in_boxes(picture, request.boxes)
    if request.grow:
        missing = ndimage.maximum_filter(missing, 2 * min(request.grow, max(missing.shape)) + 1)
    if missing.all():
        cause, remedy = (mask_name, "white marks what is missing") if mask else ("what is missing", "mark less")
        raise QpassError(f"{cause} covers every pixel, which leaves nothing to fill from; {remedy}")
    return missing


def _in_boxes(picture: Picture, boxes: Iterable[tuple[int, ...]]) -> Mask:
    inside = np.zeros((picture.height, picture.width), bool)
    for x, y, width, height in boxes:
        if x >= picture.width or y >= picture.height:
            raise QpassError(
                f"the box at {x},{y} lies outside the image, which is {picture.width} x {picture.height}; move it"
            )
        inside[y : y + height, x : x + width] = True
    return inside


def _notify_if_mostly_one_piece(missing: Mask, mask_name: str, *, inverted: bool) -> None:
    """Warn that a mask may be inverted if one solid piece of it covers most of the image."""
    if missing.size / 2 < np.count_nonzero(missing) < missing.size:
        solid = opened(missing, max(3, least_significant_width(missing)))
        if np.bincount(ndimage.label(solid)[0].ravel())[1:].max(initial=0) > missing.size / 2:
            remedy = f"{'leave out' if inverted else 'add'} {spelled('invert_mask')}"
            notify(f"{mask_name} covers {missing.mean():.0%} of the image; if it is the wrong way round, {remedy}")


def _at_value(picture: Picture, value: float, tolerance: float) -> Mask:
    """Return the pixels at `value`. From 0 to 255 it is a grey level, unless the picture holds measurements."""
    is_measurement = picture.metadata.sample_type or (picture.levels[1] > 2 and picture.value_range)
    if 0 <= value <= 255 and not is_measurement and value != picture.metadata.no_data:
        return _near_colour(picture, (value, value, value), tolerance)
    if picture.value_range and (tolerance or value):
        # A marker such as -3.4028235e38 is seldom typed with all its digits.
        with np.errstate(over="ignore"):
            return np.any(np.abs(picture.colour - np.float64(value)) <= max(tolerance, 2e-6 * abs(value)), axis=2)
    return np.all(np.abs(picture.colour - np.float64(value)) <= tolerance, axis=2)


def _near_colour(picture: Picture, colour: Colour, tolerance: float) -> Mask:
    level = peak_value(picture.colour.dtype) / 255
    near = np.ones((picture.height, picture.width), bool)
    for channel, wanted in enumerate(colour):
        samples = picture.colour[..., channel % picture.channels]
        near &= (samples >= (wanted - tolerance - 0.5) * level) & (samples <= (wanted + tolerance + 0.5) * level)
    return near
