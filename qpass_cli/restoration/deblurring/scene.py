"""The brightness of a picture, from which its blur is measured, and the places that have most to tell."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from PIL import Image
from scipy import ndimage

from qpass_cli.arrays import Array, Box, Float32, Mask
from qpass_cli.restoration.deblurring.deconvolution import to_light
from qpass_cli.restoration.deblurring.edges import EdgeModel
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import LONGEST_SIDE, even_tiles
from qpass_cli.runtime.threads import thread_map

# The powers that may turn stored values into light: that of linear data, and that of an ordinary photo.
LINEAR, DISPLAY = 1.0, 2.2
# The display's curve gets the benefit of the doubt in 8 bits, which are mostly photos, and linear data in more bits.
# It is chosen at up to this many times the cost of linear data.
_DISPLAY_BIAS, _DEEP_DISPLAY_BIAS = 1.05, 0.98
_LEAST_JUDGED_SIDE = 16
_NEARLY_CLIPPED = 0.95
_LEAST_UNCLIPPED = 0.65  # With more white than this leaves, it is paper or a backdrop, and its edges are true.
_NEARLY_ALL = 0.8
_DETAIL_SIDE = 600  # Detail is judged at about this size, where noise has averaged out.


class Scene:
    def __init__(self, layer: Layer) -> None:
        self.shape = layer.shape
        self._layer, self._light = layer, dict[float, Float32]()
        white = ((layer.limits or layer.levels)[1] - layer.levels[0]) / (255 * layer.level)
        self.usable: Mask = self.light(LINEAR) < _NEARLY_CLIPPED * white
        if self.usable.mean() < _LEAST_UNCLIPPED:
            self.usable[:] = True
        if layer.visible is not None:
            self.usable &= layer.visible
        self._step = max(1, round((self.shape[0] * self.shape[1]) ** 0.5 / _DETAIL_SIDE))

    @cached_property
    def _detail(self) -> Array:
        return _directional_detail(*self._reduced(LINEAR, self.everything, 1 / self._step))

    @property
    def everything(self) -> Box:
        return slice(0, self.shape[0]), slice(0, self.shape[1])

    @property
    def has_detail(self) -> bool:
        return bool(self._detail[:, -1, -1].min() > 1e-6)

    def light(self, gamma: float) -> Float32:
        """Return the mean of the channels, each raised to this power."""
        if gamma not in self._light:
            light = np.empty(self.shape, np.float32)
            for tile in even_tiles(self.shape, LONGEST_SIDE, 0):
                red, green, blue = np.moveaxis(to_light(self._layer.read(tile.box) / np.float32(255), gamma), 2, 0)
                light[tile.box] = (red + green + blue) / 3
            self._light[gamma] = light
        return self._light[gamma]

    def tone_curve(self, psf: Float32, box: Box) -> float:
        """Return the power under which this kernel explains a box best."""
        if self._layer.limits:  # Only linear data has an exposure of its own.
            return LINEAR
        bias = _DISPLAY_BIAS if self._layer.levels == (0, 255) else _DEEP_DISPLAY_BIAS
        if min(self.shape) < _LEAST_JUDGED_SIDE:
            return DISPLAY if bias > 1 else LINEAR
        linear, display = thread_map(
            lambda gamma: self.model(gamma, box, 1, len(psf)).relative_cost(psf), (LINEAR, DISPLAY)
        )
        return DISPLAY if display < bias * linear else LINEAR

    def model(self, gamma: float, box: Box, scale: float, size: int) -> EdgeModel:
        """Return the edge model of a box, reduced by `scale`, for kernels of this size."""
        return EdgeModel(*self._reduced(gamma, box, scale), size)

    def richest(self, side: float, within: Box | None = None) -> Box:
        """Return the box with the area of this square that has the steepest edges in its weakest direction."""
        within = within or self.everything
        tall, wide = (span.stop - span.start for span in within)
        height = min(tall, round(max(side, side**2 / wide)))
        width = min(wide, round(side**2 / height))
        if height * width > _NEARLY_ALL * tall * wide:
            return within
        sums = self._detail[:, *(slice(span.start // self._step, span.stop // self._step + 1) for span in within)]
        rows, columns = np.clip([height // self._step, width // self._step], 1, np.subtract(sums.shape[1:], 1))
        sums = sums[:, rows:] - sums[:, :-rows]
        weakest = (sums[:, :, columns:] - sums[:, :, :-columns]).min(axis=0)
        down, across = (int(place) * self._step for place in np.unravel_index(weakest.argmax(), weakest.shape))
        top, left = within[0].start + min(down, tall - height), within[1].start + min(across, wide - width)
        return slice(top, top + height), slice(left, left + width)

    def _reduced(self, gamma: float, box: Box, scale: float) -> tuple[Float32, Mask]:
        light, usable = self.light(gamma)[box], self.usable[box]
        if scale == 1:
            return light, usable
        size = max(1, round(light.shape[1] * scale)), max(1, round(light.shape[0] * scale))
        shares = Image.fromarray(usable * np.uint8(255)).resize(size, Image.Resampling.BICUBIC)
        return np.asarray(Image.fromarray(light).resize(size, Image.Resampling.BICUBIC)), np.asarray(shares) > 242


def _directional_detail(plane: Float32, usable: Mask) -> Array:
    """Return the summed-area tables of the squared slopes in four directions."""
    smooth = ndimage.uniform_filter(plane, 3)
    across, down = (np.diff(smooth, axis=axis, append=smooth.take([-1], axis)) for axis in (1, 0))
    slopes = np.square([across, down, (across + down) * 0.5**0.5, (across - down) * 0.5**0.5])
    slopes *= ndimage.minimum_filter(usable, 5)
    return np.pad(slopes, ((0, 0), (1, 0), (1, 0))).cumsum(axis=1, dtype=np.float64).cumsum(axis=2)
