"""`inpaint`."""

from __future__ import annotations

from collections.abc import Sequence

from qpass_cli.arrays import Array, Seed
from qpass_cli.catalogue import AVOID, MASK
from qpass_cli.choices import Algorithm, Effort, Fill, Layout, Sketch
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.sequences.arguments import as_given, chosen_frames
from qpass_cli.linalg.method import MethodOptions, either_seed
from qpass_cli.restoration.driver import in_memory, prepare, restore
from qpass_cli.restoration.inpainting.masks.mask_files import as_masks
from qpass_cli.restoration.inpainting.operation import Inpaint
from qpass_cli.restoration.inpainting.request import Boxes, choose_inpainting
from qpass_cli.restoration.operation import Companion, Inputs
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.runtime.progress import Progress


def inpaint(
    image: ImageLike,
    mask: ImageLike | None = None,
    *,
    missing: str | float | Sequence[float] | None = None,
    drop: float | None = None,
    box: Boxes | None = None,
    within: Boxes | None = None,
    fill: Fill = "auto",
    avoid: ImageLike | None = None,
    invert_mask: bool = False,
    grow: int = 0,
    tolerance: float | None = None,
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
    """Fill in missing pixels, or remove an object. Give `box`, or one of `mask`, `missing` and `drop`, or both.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file.
    mask : array, Pillow image, path or bytes, optional
        Of the image's size; true or white where pixels are missing. Or the image itself, with those pixels rubbed
        out or painted over in one colour. A sequence takes one mask, or one for each frame.
    missing : str, float or sequence of float, optional
        "alpha" for pixels under half opacity, "impulse" for dead and hot ones, "nan" or "nodata" for NaN and a
        file's no-data value, a value such as -9999, or a colour such as "#ff00ff" or (255, 0, 255). Or
        "scratches" for dust, hairs and cracks, with an amount as in "scratches:2" to find more or fewer.
    drop : float, optional
        The fraction of a good image's pixels to drop at random.
    box : (x, y, width, height), or a sequence of those, optional
        Rectangles that are missing, from the top left corner.
    within : (x, y, width, height), or a sequence of those, optional
        Rectangles outside which `missing` marks nothing.
    fill : {"auto", "smooth", "texture"}
        Low-rank groups, or texture copied from around the hole after [2]_. By default, holes from 21 pixels
        wide get texture.
    avoid : array, Pillow image, path or bytes, optional
        A mask of what texture must not be copied from.
    invert_mask : bool
        Black marks what is missing.
    grow : int
        Widen what is missing by this many pixels.
    tolerance : float, optional
        How far from the missing colour a pixel may be, in levels of 255.
    effort : {"fast", "default", "best"}
        Trades time for quality, in the patches layout.
    layout : {"patches", "whole"}, optional
        The matrix to factor: each group of similar patches, or the image itself as in the paper. The default
        is "patches", or "whole" if a rank is given.
    rank : int, optional
        Of each factorisation.
    smooth : float, optional
        For the whole layout, the deviation of the Gaussian blur in each round. By default it is 0.6, but floats that
        prove to be a matrix of low rank are recovered as by `complete`, with no blur.
    iterations : int, optional
        Rounds of the loop. The whole layout stops sooner if it converges.
    passes, power, oversample, algorithm, sketch
        As for `qsvd`. The passes are those of each factorisation: 3, or 2 for the whole layout.
    seed, rng : int, Generator or None
        For the sketches, the texture and any simulated damage. None takes fresh entropy.
    frames : {"first", "all"} or "A:B"
        With any but "first", the input is an animation, a stack, a video or a (t, h, w, c) array, and so is the result.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        A new image of the same shape and type. The other pixels are unchanged.

    Raises
    ------
    QpassError
        If the mask has another size or covers everything, a known pixel is not finite, or options conflict.

    Notes
    -----
    Narrow damage is filled by alternating projection, with M the mask of the known pixels of the image y::

        x <- M y + (1 - M) L(x)

    In the whole layout, L is a truncated QSVD and a blur, as in [1]_. In the patches layout it finds groups of similar
    patches by block matching, and scales each singular value s of a group by ``s^4 / (s^4 + t^2)``, with t falling from
    round to round; that is the non-local low-rank prior of [3]_. Large holes get exemplar synthesis [2]_, whose
    nearest-neighbour field comes from PatchMatch [4]_.

    References
    ----------
    .. [1] Ahmadi-Asl, Nobakht Kooshkghazi and Leplat, "Pass-efficient Randomized Algorithms for Low-rank
       Approximation of Quaternion Matrices", 2025, arXiv:2507.13731.
    .. [2] Newson, Almansa, Gousseau and Perez, "Non-local patch-based image inpainting", Image Processing On
       Line 7, 2017.
    .. [3] Gu, Zhang, Zuo and Feng, "Weighted nuclear norm minimization with application to image denoising", CVPR,
       2014.
    .. [4] Barnes, Shechtman, Finkelstein and Goldman, "PatchMatch: a randomized correspondence algorithm for
       structural image editing", ACM Transactions on Graphics 28, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import inpaint, psnr
    >>> image = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    >>> mask = np.zeros(image.shape, bool)
    >>> mask[20:24, 10:50] = True
    >>> psnr(image, inpaint(image * ~mask, mask)) > 50
    True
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
    request = choose_inpainting(
        restoration,
        has_mask=mask is not None,
        missing=missing,
        drop=drop,
        box=box,
        within=within,
        fill=fill,
        has_avoid=avoid is not None,
        invert_mask=invert_mask,
        grow=grow,
        tolerance=tolerance,
    )
    given = chosen_frames(image, frames)
    masks = {role: image for role, image in ((MASK, mask), (AVOID, avoid)) if image is not None}
    inputs = Inputs(given, {role: Companion(f"the {role}", as_masks(masks[role], given.count)) for role in masks})
    return as_given(restore(prepare(Inpaint, request, inputs), in_memory, progress)[0], image, frames)
