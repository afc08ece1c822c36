"""The library's `merge` function."""

from __future__ import annotations

from collections.abc import Sequence

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Moving
from qpass_cli.imaging.input_files import ReadOptions
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.sequences.arguments import as_frames
from qpass_cli.linalg.method import either_seed
from qpass_cli.restoration.driver import in_memory, prepare, restore
from qpass_cli.restoration.merging.operation import Merge
from qpass_cli.restoration.merging.request import choose_merging
from qpass_cli.restoration.operation import Inputs
from qpass_cli.runtime.progress import Progress


def merge(
    frames: ImageLike | Sequence[ImageLike],
    *,
    passes: int | None = None,
    rank: int | None = None,
    align: bool = True,
    moving: Moving = "remove",
    seed: Seed = 0,
    rng: Seed = 0,
    progress: Progress = None,
) -> Array:
    """Merge many shots of one scene into one picture, without what passed through it, and without their noise.

    Parameters
    ----------
    frames : array, sequence, path or bytes
        A (t, h, w, c) array; a list of images; or a folder, an animation, a stack or a video.
    passes : int, optional
        How many times the frames are read; 2 by default. With 1, a sample of 10 to 100 frames is merged.
    rank : int, optional
        Of the fit; 2 by default. Each past the first follows one more way in which the light changes.
    align : bool
        Move each frame onto the first. One that cannot be is left out.
    moving : {"remove", "keep"}
        "remove" leaves the empty scene. A subject that never uncovers the ground behind it is kept whole, from one
        frame. "keep" leaves everything as the first frame has it, and uses the others only to remove its noise.
    seed, rng : int, Generator or None
        For the sketches. None takes fresh entropy.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        (h, w, c), with the first frame's viewpoint, type and alpha, and its exposure too if there are up to 16.
        A stack of several channels gives one such picture for each, along a first axis.

    Raises
    ------
    QpassError
        If there is one frame, the frames differ in size, or a pixel is not finite.

    Warns
    -----
    QpassWarning
        If frames were left out or have too little detail to be aligned, if a subject had to be kept, or if the frames
        were merged as a focus stack.

    Notes
    -----
    This is iteratively reweighted low-rank fitting, a form of robust PCA [1]_. With x a frame, b the background and
    l the frame's light, each round gives each pixel the trust::

        w = (1 + (|x - l - b| / s)^4)^(-3)

    The rows ``b + l + w (x - l - b)`` of small copies go through a QSVD of one pass, whose factors give the next l.
    The next b is the mean of ``x - l``, weighted by w. The first b is taken from the frames whose texture recurs
    most at each place, which follows LaBGen [2]_ in choosing frames before taking a median.

    References
    ----------
    .. [1] De la Torre and Black, "A framework for robust subspace learning", International Journal of Computer
       Vision 54, 2003.
    .. [2] Laugraud, Pierard and Van Droogenbroeck, "LaBGen: a method based on motion detection for generating the
       background of a scene", Pattern Recognition Letters, 2016.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import merge
    >>> frames = np.full((5, 40, 60, 3), 90, np.uint8)
    >>> for time, frame in enumerate(frames):
    ...     frame[10:20, 10 * time : 10 * time + 10] = 250
    >>> np.unique(merge(frames, align=False))
    array([90], dtype=uint8)
    """
    request = choose_merging(passes=passes, rank=rank, align=align, moving=moving, seed=either_seed(seed, rng))
    inputs = Inputs(as_frames(frames, ReadOptions(spares_passes=True)))
    merged, _ = restore(prepare(Merge, request, inputs), in_memory, progress)
    if merged.count > 1:
        return merged.to_array()
    return merged.first().to_array(2 if getattr(frames, "ndim", 4) == 3 else 3)
