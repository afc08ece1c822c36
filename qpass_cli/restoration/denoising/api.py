"""`denoise`."""

from __future__ import annotations

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Algorithm, Effort, Layout, Sketch
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.linalg.method import DEFAULT_PASSES, MethodOptions, either_seed
from qpass_cli.restoration.denoising.operation import Denoise
from qpass_cli.restoration.denoising.request import choose_denoising
from qpass_cli.restoration.driver import restore_image
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.runtime.progress import Progress


def denoise(
    image: ImageLike,
    sigma: float | None = None,
    *,
    strength: float = 1.0,
    add_noise: float | None = None,
    effort: Effort = "default",
    layout: Layout | None = None,
    rank: int | None = None,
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
    """Remove noise, impulses, a sensor's stripes, and the blocks, ringing and colour bleeding of lossy compression.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file. A JPEG file brings its quantisation tables; in other input they are
        looked for in the pixels.
    sigma : float, optional
        The deviation of white noise, in levels of 255. By default the level, colour and grain are measured.
    strength : float
        Under 1 keeps some of the grain, and 0 all of it. Over 1 assumes that much more damage.
    add_noise : float, optional
        First add white noise of this deviation, so that the result can be scored against the image.
    effort : {"fast", "default", "best"}
        Trades time for quality, in the patches layout.
    layout : {"patches", "whole"}, optional
        Filter groups of similar patches, after [1]_, or truncate the QSVD of the image itself. The default is
        "patches", or "whole" if a rank is given.
    rank : int, optional
        Of each factorisation.
    passes, power, oversample, algorithm, sketch
        As for `qsvd`. The passes are those of each factorisation. Groups are real matrices, with a real sketch.
    seed, rng : int, Generator or None
        For the sketch and any added noise. None takes fresh entropy.
    frames : {"first", "all"} or "A:B"
        With any but "first", the input is an animation, a stack, a video or a (t, h, w, c) array, and so is the result.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        A new image of the same shape and type. Alpha is unchanged, and so is an image with no damage.

    Raises
    ------
    QpassError
        If a pixel is not finite, or the options are out of range or in conflict.

    Notes
    -----
    Block matching groups similar patches, and the two stages of BM3D [1]_ filter each group, in a DCT that is scaled
    to give the noise unit variance. A hard threshold gives a pilot. The pilot's groups of n patches are then factored,
    and each noisy patch y becomes, with m the mean patch::

        m + U diag(e / (e + 0.6)) U^T (y - m),    e = s^2 / n

    plus a Wiener gain for each frequency in what U leaves. That is a low-rank form of non-local Bayes [2]_. The noise's
    spectrum is measured in the DCT of small blocks, after [3]_. Impulses and stripes are removed before all that.

    In a sequence, each frame is first averaged with up to seven on either side, moved onto it by optical flow and
    weighted by how well they match. The filter then removes the noise that is left at each place.

    References
    ----------
    .. [1] Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain collaborative
       filtering", IEEE Transactions on Image Processing 16, 2007.
    .. [2] Lebrun, Buades and Morel, "A nonlocal Bayesian image denoising algorithm", SIAM Journal on Imaging
       Sciences 6, 2013.
    .. [3] Colom and Buades, "Analysis and extension of the Ponomarenko et al. method, estimating a noise curve from
       a single image", Image Processing On Line 3, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import denoise, psnr
    >>> image = np.add.outer(np.arange(64), np.arange(96)).astype(np.uint8) + 40
    >>> noisy = (image + np.random.default_rng(0).normal(0, 10, image.shape)).round().astype(np.uint8)
    >>> psnr(image, denoise(noisy)) > psnr(image, noisy) + 15
    True
    """
    method = MethodOptions(passes=passes, power=power, oversample=oversample, algorithm=algorithm, sketch=sketch)
    restoration = choose_restoration(
        layout=layout, rank=rank, effort=effort, seed=either_seed(seed, rng), whole_passes=DEFAULT_PASSES, **method
    )
    request = choose_denoising(restoration, sigma=sigma, strength=strength, add_noise=add_noise)
    return restore_image(Denoise, request, image, frames, progress)
