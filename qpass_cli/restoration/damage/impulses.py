"""Finding impulses of every kind: salt and pepper, pixels of random colours, and a sensor's hot and dead ones."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Box, Float32, Mask, UInt8
from qpass_cli.imaging.picture import to_samples
from qpass_cli.imaging.reader import ImageLike, as_picture
from qpass_cli.restoration.damage.hot_pixels import REACH, find_spikes, least_faulty_score
from qpass_cli.restoration.damage.photons import photon_height
from qpass_cli.restoration.damage.salt_and_pepper import find_salt_and_pepper, find_stuck_pixels, is_salted
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, colour_layer
from qpass_cli.restoration.raster.morphology import dilated, neighbours
from qpass_cli.restoration.raster.palette import has_few_colours
from qpass_cli.restoration.raster.tiles import even_tiles
from qpass_cli.runtime.threads import thread_map

_TILE, _SAMPLE, _GLANCE = 512, 384, 128
_SURE_SCORE, _LEAST_EVIDENCE = 2, 4  # The score of a sure spike, and the least total score of all spikes.
# A picture has random-valued impulse noise if the first share of its pixels are sure spikes, or if the second share lie
# far past all their neighbours.
_RANDOM_SHARE, _DENSE_SHARE = 3e-3, 0.03
# Such impulses are found by their rank-ordered differences (Garnett, Huegerich, Chui and He, 2005). The limits are in
# levels of 255, and as a multiple of the differences nearby. Lower limits mistake fine texture for noise.
_LEAST_DISTANCE, _DISTANCE_RATIO = 12, 4


def find_impulses(image: ImageLike) -> Mask:
    """Find dead, hot and salt-and-pepper pixels. Stars, glints, lines and areas of black or white are left out.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file.

    Returns
    -------
    ndarray
        An (h, w) mask for `inpaint`, true at each impulse.

    Raises
    ------
    QpassError
        If `image` is not an image.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import find_impulses
    >>> image = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    >>> image[20, 30] = 255
    >>> np.argwhere(find_impulses(image)).tolist()
    [[20, 30]]
    """
    return impulses_of(colour_layer(as_picture(image)))


def impulses_of(layer: Layer, *, cautious: bool = False) -> Mask:
    """Return the mask of a layer's impulses.

    `cautious` is for tasks that were not asked to remove impulses. It ignores drawings, and a few faint spikes.
    """
    lit, middle = exposed(layer), _middle_of(layer)
    sample = _channels(lit.part(middle))
    if min(layer.shape) <= REACH or (cautious and _is_drawn(sample)):
        return np.zeros(layer.shape, bool)
    if photon := photon_height(sample, is_brightened=lit is not layer):
        hot = _spikes(lit, sample, cautious=cautious, photon=photon)
        return hot if layer.visible is None else hot & layer.visible
    found = find_salt_and_pepper(_bytes(layer)) if is_salted(_bytes(layer.part(middle))) else None
    if found is None or np.count_nonzero(found) < _RANDOM_SHARE * found.size:
        spikes = _spikes(lit, sample, cautious=cautious)
        found = spikes if found is None else found | spikes
        if not cautious:
            found |= find_stuck_pixels(_bytes(layer))
    return found if layer.visible is None else found & layer.visible


def has_impulses(layer: Layer) -> bool:
    """Whether a cautious look at the middle of the layer finds impulses. That misses a few lone ones."""
    return bool(impulses_of(layer.part(_middle_of(layer, _GLANCE)), cautious=True).any())


def shows_photons(layer: Layer) -> bool:
    """Whether the layer is so dim that single photons show."""
    sample = _channels((lit := exposed(layer)).part(_middle_of(layer)))
    return min(layer.shape) > REACH and photon_height(sample, is_brightened=lit is not layer) > 0


def _middle_of(layer: Layer, size: int = _SAMPLE) -> Box:
    rows, columns = (slice(max(0, (side - size) // 2), (side + size) // 2) for side in layer.shape)
    return rows, columns


def _spikes(layer: Layer, sample: Float32, *, cautious: bool, photon: float = 0) -> Mask:
    """Find hot pixels and impulses of random values. Where single photons show, a fault must be as high as several."""
    found, tiles = np.zeros(layer.shape, bool), even_tiles(layer.shape, _TILE, 2 * REACH)
    sigma = max(_finest_deviation(sample), photon)
    by_tile = thread_map(lambda tile: find_spikes(_channels(layer.part(tile.window)), sigma), tiles)
    scores = np.concatenate([spikes.scores for spikes in by_tile])
    least = least_faulty_score(scores)
    sure = np.concatenate([spikes.signs for spikes in by_tile])[scores >= max(least, _SURE_SCORE)]
    # Hot pixels are all bright, and may lie among stars. Dense noise leaves few spikes with calm around them.
    is_random = len(sure) > max(_RANDOM_SHARE * found.size, 20) and abs(sure.mean()) < 0.9
    is_random = not (layer.limits or photon) and (is_random or _share_of_extremes(sample, sigma) > _DENSE_SHARE)
    # Spikes at the edge of a crowd look like faults, so the more crowded spikes there are, the more evidence is needed.
    if cautious and not is_random and scores[scores >= least].sum() < _LEAST_EVIDENCE + sum(s.crowded for s in by_tile):
        return found
    for tile, spikes in zip(tiles, by_tile, strict=True):
        marked = np.zeros_like(found[tile.window])
        if is_random:
            marked = _outliers(_channels(layer.part(tile.window)))
        marked[spikes.rows[spikes.scores >= least], spikes.columns[spikes.scores >= least]] = True
        found[tile.box] = marked[tile.inner]
    return found


def _is_drawn(sample: Float32) -> bool:
    """Whether the sample is text or a chart, whose sharp dots are its own. Noise would also strike the plain ground."""
    if has_few_colours(np.broadcast_to(sample, (*sample.shape[:2], 3))[::2, ::2]):
        return True
    is_edge = (sample[1:, 1:] != sample[:-1, 1:]).any(axis=2) | (sample[1:, 1:] != sample[1:, :-1]).any(axis=2)
    if not 0.02 < is_edge.mean() < 0.75:
        return False
    # A lone dot makes three edges, which grow to 15 pixels.
    labels, _ = ndimage.label(dilated(is_edge, 3))
    return bool(np.count_nonzero(np.bincount(labels.ravel()) == 15) < _LEAST_EVIDENCE and np.ptp(sample) > 128)


def _channels(layer: Layer) -> Float32:
    image = layer.read()[..., : layer.samples.shape[2]]
    return np.nan_to_num(image, posinf=0, neginf=0) if layer.samples.dtype.kind == "f" else image


def _bytes(layer: Layer) -> UInt8:
    return layer.samples if layer.samples.dtype == np.uint8 else to_samples(_channels(layer), np.uint8)


def _finest_deviation(image: Float32) -> float:
    """Estimate the noise's deviation from the diagonal Haar coefficients (Donoho and Johnstone, 1994).

    Impulses hardly affect this estimate.
    """
    return float(np.median(np.abs(np.diff(np.diff(image, axis=0)[::2], axis=1)[:, ::2]))) / 2 / 0.6745


def _share_of_extremes(image: Float32, sigma: float) -> float:
    around = neighbours(image, "reflect")
    past = np.maximum(image - reduce(np.maximum, around), reduce(np.minimum, around) - image)
    return float((past.max(axis=2) > 2 * _LEAST_DISTANCE + 2 * sigma).mean())


def _outliers(image: Float32) -> Mask:
    """Return the pixels that are much further from their third nearest neighbour in colour than is usual nearby."""
    distances = np.sort([np.abs(image - other).max(axis=2) for other in neighbours(image, "reflect")], axis=0)[2]
    return distances > _LEAST_DISTANCE + _DISTANCE_RATIO * ndimage.percentile_filter(distances, 40, 5)
