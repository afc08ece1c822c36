"""GeoTIFF's tags, which tie pixels to places on a map."""

from __future__ import annotations

import numpy as np

from qpass_cli.imaging.metadata import GeoTags

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, _SENSOR_MODEL = 33550, 33922, 34264, 34735, 50844
# The tags, each with the type that TIFF stores it in. 42112 is GDAL's record of units, scale and offset.
TAG_TYPES = {
    **dict.fromkeys((_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, 34736, _SENSOR_MODEL), "d"),
    _KEYS: "H",
    34737: "s",
    42112: "s",
}
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2


def is_valid(code: int, value: object) -> bool:
    if TAG_TYPES.get(code, "s") == "s":
        return code in TAG_TYPES and isinstance(value, str)
    if not isinstance(value, tuple) or not value or not all(isinstance(item, int | float) for item in value):
        return False
    if code == _KEYS:
        return all(isinstance(item, int) and 0 <= item < 65536 for item in value)
    least = {_PIXEL_SCALE: 2, _TRANSFORMATION: 16, _SENSOR_MODEL: 9}.get(code, 1)
    return len(value) >= least and (code != _TIE_POINTS or len(value) % 6 == 0)


def enlarged(tags: GeoTags, across: float, down: float, *, first_centres_meet: bool = False) -> GeoTags:
    """Return the tags for the same ground in more pixels. The grids share their corners, or their first centres."""
    arrays = {code: np.array(value, float) for code, value in tags.items() if TAG_TYPES[code] == "d"}
    ratios, keys = np.array([across, down]), tags.get(_KEYS, ())
    by_centres = any(keys[at : at + 4 : 3] == (_RASTER_TYPE, _PIXEL_IS_POINT) for at in range(4, len(keys), 4))
    # An old coordinate x becomes ratio * x + shift, whether counted from a pixel's centre or from its corner.
    centre_shift = (ratios - 1) / 2 * (not first_centres_meet)
    shift = centre_shift if by_centres else centre_shift - (ratios - 1) / 2
    if _PIXEL_SCALE in arrays:
        arrays[_PIXEL_SCALE][:2] /= ratios
    if _TIE_POINTS in arrays:
        pixels = arrays[_TIE_POINTS].reshape(-1, 6)[:, :2]
        pixels[...] = pixels * ratios + shift
    if _TRANSFORMATION in arrays:
        matrix = arrays[_TRANSFORMATION][:16].reshape(4, 4)
        matrix[:, :2] /= ratios
        matrix[:, 3] -= matrix[:, :2] @ shift
    if _SENSOR_MODEL in arrays:
        model = arrays[_SENSOR_MODEL]
        model[[3, 2]] = model[[3, 2]] * ratios + centre_shift
        model[[8, 7]] *= ratios
    return tags | {code: tuple(array.tolist()) for code, array in arrays.items()}
