"""`superres`."""

from __future__ import annotations

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Algorithm, Effort, Layout, Reduction, Sketch
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.linalg.method import MethodOptions, either_seed
from qpass_cli.restoration.driver import restore_image
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.restoration.superresolution.operation import Superres
from qpass_cli.restoration.superresolution.request import choose_enlargement
from qpass_cli.runtime.progress import Progress


def superres(
    image: ImageLike,
    scale: float | None = None,
    *,
    width: int | None = None,
    height: int | None = None,
    denoise: bool = True,
    pixel_art: bool = False,
    simulate: bool = False,
    reduction: Reduction = "bicubic",
    effort: Effort = "default",
    layout: Layout | None = None,
    rank: int | None = None,
    smooth: float | None = None,
    iterations: int | None = None,
    passes: int | None = None,
    power: int | None = None,
    oversample: int | None = None,
    algorithm: Algorithm | None = None,
    sketch: Sketch = "quaternion",
    seed: Seed = 0,
    rng: Seed = 0,
    frames: str | slice = "first",
    progress: Progress = None,
) -> Array:
    """Enlarge an image. Give one of `scale`, `width` and `height`.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file.
    scale : float, optional
        How many times larger: any number above 1.
    width, height : int, optional
        One side of the result. The other keeps the proportions.
    denoise : bool
        In the patches layout, first remove any noise and compression damage, as `denoise` does.
    pixel_art : bool
        Make each pixel a square of its exact colour, and filter nothing.
    simulate : bool
        First reduce the image by `scale`, so that the result can be scored against it.
    reduction : {"bicubic", "box", "decimate"}
        How the small image was made. The last two need a whole scale up to 8.
    effort : {"fast", "default", "best"}
        Trades time for quality, in the patches layout.
    layout : {"patches", "whole"}, optional
        The matrix to factor: each group of similar patches, or the image itself as in the paper. The default
        is "patches", or "whole" if a rank is given.
    rank : int, optional
        Of each factorisation.
    smooth : float, optional
        For the whole layout, the deviation of the Gaussian blur in each round; 0.6 by default.
    iterations : int, optional
        Rounds of the loop. The whole layout stops sooner if it converges.
    passes, power, oversample, algorithm, sketch
        As for `qsvd`. The passes are those of each factorisation: 3, or 2 for the whole layout.
    seed, rng : int, Generator or None
        For the sketches and any simulated damage. None takes fresh entropy.
    frames : {"first", "all"} or "A:B"
        With any but "first", the input is an animation, a stack, a video or a (t, h, w, c) array, and so is the result.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        The enlarged image, in the same type.

    Raises
    ------
    QpassError
        If a pixel is not finite, the size is no larger than the image, or options are out of range or in conflict.

    Warns
    -----
    QpassWarning
        If damage was removed.

    Notes
    -----
    With y the small image, D the reduction and U bicubic interpolation, each round of the patches layout is::

        z = L(x)        x <- z + U (D U)^-1 (y - D z)

    L is the low-rank step of `inpaint`. The second step is what iterative back-projection [2]_ converges to, and
    leaves an image that reduces to exactly y. The whole layout places y on the fine grid and completes it, as in [1]_.

    References
    ----------
    .. [1] Ahmadi-Asl, Nobakht Kooshkghazi and Leplat, "Pass-efficient Randomized Algorithms for Low-rank
       Approximation of Quaternion Matrices", 2025, arXiv:2507.13731.
    .. [2] Irani and Peleg, "Improving resolution by image registration", Graphical Models and Image Processing 53,
       1991.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import superres
    >>> image = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    >>> superres(image, 2, effort="fast").shape
    (96, 128)
    """
    method = MethodOptions(passes=passes, power=power, oversample=oversample, algorithm=algorithm, sketch=sketch)
    restoration = choose_restoration(
        layout=layout,
        rank=rank,
        effort=effort,
        smooth=smooth,
        iterations=iterations,
        seed=either_seed(seed, rng),
        **method,
    )
    request = choose_enlargement(
        restoration,
        scale=scale,
        width=width,
        height=height,
        reduction=reduction,
        simulate=simulate,
        denoise=denoise,
        pixel_art=pixel_art,
    )
    return restore_image(Superres, request, image, frames, progress)
