"""PSNR and SSIM, taken in strips so that a large photo needs little memory."""

from __future__ import annotations

import math

import numpy as np

from qpass_cli.arrays import Array, Mask
from qpass_cli.errors import QpassError, notify
from qpass_cli.runtime.threads import thread_map

_STRIP_SAMPLES = 1 << 17
_WINDOW = 7
# Maxima this far apart suggest different scales. Those of floats, 8 bits and 16 bits differ over twice as much.
_RANGES_DIFFER = 100


def peak_value(dtype: np.dtype) -> int:
    """The value of white: the largest integer of the type, or 1 for floats."""
    return int(np.iinfo(dtype).max) if dtype.kind in "iu" else 1


def strip_rows(image: Array, least: int = 1) -> int:
    return max(least, _STRIP_SAMPLES // max(1, image[0].size))


def strips(image: Array) -> list[slice]:
    """Divide an image's rows into strips that are small enough to work on as floats."""
    step = strip_rows(image)
    return [slice(top, top + step) for top in range(0, len(image), step)]


def squared_error(reference: Array, image: Array, visible: Mask | None = None) -> float:
    total = 0.0
    for rows in strips(reference):
        difference = np.subtract(reference[rows], image[rows], dtype=np.float64)
        difference = (difference if visible is None else difference[visible[rows]]).ravel()
        total += float(np.einsum("i,i->", difference, difference))
    return total


def decibels(mean_squared_error: float, peak: float) -> float:
    return 10 * math.log10(peak**2 / mean_squared_error) if mean_squared_error > 0 else math.inf


def psnr(reference: Array, image: Array, *, peak: float | None = None) -> float:
    """The peak signal-to-noise ratio over all samples.

    Parameters
    ----------
    reference, image : ndarray
        Of one shape, (h, w) or (h, w, c).
    peak : float, optional
        The value of white. By default it is the largest of the reference's integer type, or 1 for floats.

    Returns
    -------
    float
        In dB; infinite for equal images.

    Raises
    ------
    QpassError
        If the shapes differ, or the reference has integers of over 16 bits and there is no `peak`.

    Notes
    -----
    ``10 log10(peak^2 / mean((reference - image)^2))``, with one mean over all channels.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import psnr
    >>> round(psnr(np.zeros((4, 4)), np.full((4, 4), 0.1)), 6)
    20.0
    """
    _notify_if_ranges_differ(reference, image)
    return visible_psnr(reference, image, None, peak)


def visible_psnr(reference: Array, image: Array, visible: Mask | None, peak: float | None = None) -> float:
    reference, image, peak = _comparable(reference, image, peak)
    share = 1 if visible is None else max(1, int(np.count_nonzero(visible))) / visible.size
    return decibels(squared_error(reference, image, visible) / (reference.size * share), peak)


def psnr_y(reference: Array, image: Array, *, border: int = 0) -> float:
    """PSNR of BT.601 studio-range luma without `border` pixels, the custom in super-resolution."""
    reference, image, peak = _comparable(reference, image, None)
    if min(reference.shape[:2]) > 2 * border > 0:
        reference, image = reference[border:-border, border:-border], image[border:-border, border:-border]
    weights = np.array([65.481, 128.553, 24.966]) / peak
    total = 0.0
    for rows in strips(reference):
        difference = np.subtract(reference[rows], image[rows], dtype=np.float64)
        total += float(np.square(difference @ weights if difference.ndim == 3 else difference * weights.sum()).sum())
    return decibels(total / (reference.shape[0] * reference.shape[1]), 255)


def ssim(reference: Array, image: Array, *, peak: float | None = None) -> float:
    """Mean structural similarity [1]_ over the channels, as scikit-image defaults it (7 x 7, sample variances).

    The window shrinks along a side that is shorter than 7 pixels.

    Parameters
    ----------
    reference, image : ndarray
        Of one shape, (h, w) or (h, w, c).
    peak : float, optional
        The value of white. By default it is the largest of the reference's integer type, or 1 for floats.

    Returns
    -------
    float
        At most 1, which it is for equal images.

    Raises
    ------
    QpassError
        If the shapes differ, or the reference has integers of over 16 bits and there is no `peak`.

    Notes
    -----
    In each window, from the means m, the variances v and the covariance c, with C1 = (0.01 peak)^2 and C2 = 9 C1::

        (2 m1 m2 + C1) (2 c + C2) / ((m1^2 + m2^2 + C1) (v1 + v2 + C2))

    References
    ----------
    .. [1] Wang, Bovik, Sheikh and Simoncelli, "Image quality assessment: from error visibility to structural
       similarity", IEEE Transactions on Image Processing 13, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import ssim
    >>> image = np.random.default_rng(0).random((16, 16))
    >>> round(ssim(image, image), 6), ssim(image, image.T) < 0.5
    (1.0, True)
    """
    _notify_if_ranges_differ(reference, image)
    return visible_ssim(reference, image, None, peak)


def visible_ssim(reference: Array, image: Array, visible: Mask | None, peak: float | None = None) -> float:
    """Return the mean SSIM of the windows whose centres are visible. Invisible pixels count as black in both images."""
    reference, image, peak = _comparable(reference, image, peak)
    height, width = reference.shape[:2]
    window = min(_WINDOW, height), min(_WINDOW, width)
    rows, step = height - window[0] + 1, strip_rows(reference, least=24)

    def strip_total(top: int) -> tuple[float, int]:
        strip = slice(top, top + step + window[0] - 1)
        if visible is None:
            similarities = _similarities(reference[strip], image[strip], window, peak)
        else:
            shown = visible[strip]
            similarities = _similarities(
                reference[strip] * shown[..., None], image[strip] * shown[..., None], window, peak
            )
            similarities = similarities[
                shown[window[0] // 2 :, window[1] // 2 :][: len(similarities), : similarities.shape[1]]
            ]
        return float(similarities.sum(dtype=np.float64)), similarities.size

    totals, counts = zip(*thread_map(strip_total, range(0, rows, step)), strict=True)
    return sum(totals) / sum(counts) if sum(counts) else 1.0


def _comparable(reference: Array, image: Array, peak: float | None) -> tuple[Array, Array, float]:
    reference, image = np.asarray(reference), np.asarray(image)
    if reference.shape != image.shape or reference.ndim not in (2, 3) or not reference.size:
        raise QpassError(f"cannot compare shapes {reference.shape} and {image.shape}; give two images of one shape")
    if peak is None and reference.dtype.kind in "iu" and reference.dtype.itemsize > 2:
        raise QpassError(f"the value of white is not known for {reference.dtype}; give peak")
    return reference, image, peak or peak_value(reference.dtype)


def _notify_if_ranges_differ(reference: Array, image: Array) -> None:
    arrays = np.asarray(reference), np.asarray(image)
    if not all(array.size for array in arrays) or (arrays[0].dtype == arrays[1].dtype and arrays[0].dtype.kind != "f"):
        return
    first, second = (float(array.max()) for array in arrays)
    if 0 < _RANGES_DIFFER * min(first, second) < max(first, second):
        notify(f"the ranges differ: the reference reaches {first:g} and the image {second:g}; bring both to one scale")


def _window_sums(values: Array, window: tuple[int, int]) -> Array:
    for axis, length in enumerate(window):
        lines = values.swapaxes(0, axis)
        count = len(lines) - length + 1
        total = lines[:count].copy(order="K")
        for offset in range(1, length):
            total += lines[offset : offset + count]
        values = total.swapaxes(0, axis)
    return values


def _similarities(reference: Array, image: Array, window: tuple[int, int], peak: float) -> Array:
    # For 8-bit samples every sum below is exact in int32, which is twice as fast as float64.
    exact, ratio = (np.int32, np.float32) if reference.dtype == image.dtype == np.uint8 else (np.float64,) * 2
    x: Array = reference.astype(exact)
    y: Array = image.astype(exact)
    count = window[0] * window[1]
    sum_x, sum_y = _window_sums(x, window), _window_sums(y, window)
    cross, squares = sum_x * sum_y, sum_x * sum_x + sum_y * sum_y
    covariance = count * _window_sums(x * y, window) - cross
    variances = count * _window_sums(x * x + y * y, window) - squares
    mean_floor = (0.01 * peak * count) ** 2
    variance_floor = (0.03 * peak) ** 2 * count * max(count - 1, 1)
    above = ((2 * cross).astype(ratio) + mean_floor) * ((2 * covariance).astype(ratio) + variance_floor)
    below = (squares.astype(ratio) + mean_floor) * (variances.astype(ratio) + variance_floor)
    return above / below
