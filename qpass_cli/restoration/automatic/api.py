"""The library's `restore`."""

from __future__ import annotations

from collections.abc import Iterable

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Effort
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.linalg.method import either_seed
from qpass_cli.restoration.automatic.operation import Restore
from qpass_cli.restoration.automatic.request import choose_restoring
from qpass_cli.restoration.driver import restore_image
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.runtime.progress import Progress


def restore(
    image: ImageLike,
    *,
    scratches: bool | float = False,
    skip: str | Iterable[str] = (),
    scale: float | None = None,
    effort: Effort = "default",
    seed: Seed = 0,
    rng: Seed = 0,
    frames: str | slice = "first",
    progress: Progress = None,
) -> Array:
    """Find what is wrong with an old scan or a poor photo, and correct only that.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file.
    scratches : bool or float
        Also fill dust, hairs and cracks, which can take real detail with them. True is an amount of 1. A greater
        amount finds more, and a smaller one only what is clear.
    skip : str or iterable of str
        Steps to leave out: "impulses", "screen", "noise", "blur", "darkness" or "fading", or "tone" for the last two.
    scale : float, optional
        Finish by enlarging this many times.
    effort : {"fast", "default", "best"}
        Trades time for quality.
    seed, rng : int, Generator or None
        For the sketches. None takes fresh entropy.
    frames : {"first", "all"} or "A:B"
        With any but "first", the input is an animation, a stack, a video or a (t, h, w, c) array, and so is the result.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        A new image of the same type, and without `scale` of the same shape.

    Raises
    ------
    QpassError
        If a pixel is not finite, or an option is out of range.

    Warns
    -----
    QpassWarning
        With what was done.

    Notes
    -----
    The steps run in this order, in floats: impulses, a printed screen, scratches, noise and compression damage, blur,
    tone, and enlarging. Those that `inpaint`, `denoise`, `deblur` and `superres` have are theirs. In doubt, a step
    leaves the picture alone. Shadows are lifted through a guided filter [1]_.

    References
    ----------
    .. [1] He, Sun and Tang, "Guided image filtering", IEEE Transactions on Pattern Analysis and Machine Intelligence
       35, 2013.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from qpass_cli import restore
    >>> faded = np.add.outer(np.arange(64), np.arange(64)).astype(np.uint8) + 60
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     restored = restore(faded, skip="blur")
    >>> print(restored.min(), restored.max(), caught[0].message)
    0 255 restored faded tones
    """
    restoration = choose_restoration(effort=effort, seed=either_seed(seed, rng))
    request = choose_restoring(restoration, scratches=scratches, skip=skip, scale=scale)
    return restore_image(Restore, request, image, frames, progress)
