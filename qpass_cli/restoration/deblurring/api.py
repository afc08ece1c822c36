"""`deblur`."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Seed
from qpass_cli.catalogue import PSF
from qpass_cli.choices import Effort
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.sequences.arguments import as_given, chosen_frames
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import named_in_errors, naming_errors
from qpass_cli.linalg.method import either_seed
from qpass_cli.restoration.deblurring.operation import Deblur
from qpass_cli.restoration.deblurring.request import choose_deblurring
from qpass_cli.restoration.driver import in_memory, prepare, restore
from qpass_cli.restoration.operation import Companion, Inputs
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.runtime.progress import Progress


def deblur(
    image: ImageLike,
    psf: ImageLike | None = None,
    *,
    strength: float = 1.0,
    effort: Effort = "default",
    seed: Seed = 0,
    rng: Seed = 0,
    frames: str | slice = "first",
    progress: Progress = None,
) -> Array:
    """Remove camera shake, defocus or softness.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file.
    psf : array, Pillow image, path, bytes or str, optional
        The kernel: a picture of one blurred point, at any brightness, with its middle at row h // 2 and column w // 2.
        Or "disc:RADIUS", "gaussian:SIGMA" or "line:LENGTH,ANGLE", in pixels and in degrees anticlockwise from the
        horizontal. By default it is found in the image, up to about 100 pixels wide.
    strength : float
        Under 1 applies that share of the change. Over 1 assumes that much less noise, which is sharper and grainier.
    effort : {"fast", "default", "best"}
        Trades time for quality.
    seed, rng : int, Generator or None
        For the sketches. None takes fresh entropy.
    frames : {"first", "all"} or "A:B"
        With any but "first", the input is an animation, a stack, a video or a (t, h, w, c) array, and so is the result.
        Each frame's blur is found on its own.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        A new image of the same shape and type. Alpha is unchanged. Linear floats are not clipped, so that they keep
        their total light.

    Raises
    ------
    QpassError
        If a pixel is not finite, an option is out of range, or the kernel is empty or larger than the image.

    Warns
    -----
    QpassWarning
        If the image is left unchanged because it is sharp, or if the kernel that was found is uncertain.

    Notes
    -----
    The kernel is found from coarse to fine, with an L0 prior on the gradients [1]_. The image is then deconvolved in
    linear light by plug-and-play ADMM [2]_, whose prior shrinks the quaternion singular values of groups of similar
    patches. Clipped lights only bound the result from below, and what lies outside the frame is inferred.

    References
    ----------
    .. [1] Xu, Zheng and Jia, "Unnatural L0 sparse representation for natural image deblurring", CVPR 2013.
    .. [2] Venkatakrishnan, Bouman and Wohlberg, "Plug-and-play priors for model based reconstruction", GlobalSIP 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> from qpass_cli import deblur, psnr
    >>> sharp = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((8, 8)))
    >>> blurred = ndimage.gaussian_filter(sharp, 1.5)
    >>> psnr(sharp, deblur(blurred, "gaussian:1.5")) > psnr(sharp, blurred) + 3
    True
    """
    restoration = choose_restoration(effort=effort, seed=either_seed(seed, rng))
    request, given = choose_deblurring(restoration, psf=psf, strength=strength), chosen_frames(image, frames)
    companions = {} if psf is None or request.shape else {PSF: Companion(f"the {PSF}", _kernels(psf))}
    return as_given(restore(prepare(Deblur, request, Inputs(given, companions)), in_memory, progress)[0], image, frames)


def _kernels(psf: ImageLike) -> Frames:
    """Open a kernel. An array of any type of number will do, since its scale does not matter."""
    if isinstance(psf, np.ndarray | list) and np.asarray(psf).dtype.kind in "iu":
        psf = np.asarray(psf, np.float64)
    with naming_errors(f"the {PSF}"):
        return named_in_errors(chosen_frames(psf, "first"), f"the {PSF}")
