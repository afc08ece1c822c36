"""`merge`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array, Seed
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.sequences.frames import Frame, Frames
from qpass_cli.imaging.sequences.reader import as_frames
from qpass_cli.linalg.method import either_seed
from qpass_cli.records import Record
from qpass_cli.restoration.damage.diagnosis import find_damage
from qpass_cli.restoration.denoising.pipeline import Averaged, remove_damage
from qpass_cli.restoration.merging.merger import Merger
from qpass_cli.restoration.merging.placing import Viewpoint
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.request import Merging, choose_merging
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.threads import Progress, serial_blas

_MOST_NAMED = 5
_FAINT = 0.7  # In levels of 255. Noise that the mean has brought under this is left.


def merge(
    frames: ImageLike | Sequence[ImageLike],
    *,
    passes: int | None = None,
    rank: int | None = None,
    align: bool = True,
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
    seed, rng : int, Generator or None
        For the sketches. None takes fresh entropy.
    progress : function, optional
        Called with the share done, from 0 to 1.

    Returns
    -------
    ndarray
        (h, w, c), with the first frame's viewpoint, type and alpha, and its exposure too if there are up to 16.

    Raises
    ------
    QpassError
        If there is one frame, the frames differ in size, or a pixel is not finite.

    Warns
    -----
    QpassWarning
        If frames were left out.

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
    >>> np.unique(merge(frames))
    array([90], dtype=uint8)
    """
    request = choose_merging(passes=passes, rank=rank, align=align, seed=either_seed(seed, rng))
    picture, _ = merge_frames(as_frames(frames, skim=True), request, progress)
    return picture.to_array(2 if getattr(frames, "ndim", 4) == 3 else 3)


def merge_frames(
    frames: Frames,
    request: Merging,
    progress: Progress = None,
    take_masks: Callable[[Frames], object] | None = None,
    names: Sequence[str] = (),
) -> tuple[Picture, Record]:
    """`take_masks` must read its frames once, to the end. `names` are those of the frames, if they have any."""
    if frames.count < 2:
        raise QpassError(
            "there is only one frame, and merge needs several; give more shots, or run denoise on this one"
        )

    def name_of(index: int) -> str:
        return names[index] if names else f"frame {index}"

    run = Run(request.restoration, progress)
    merger = Merger(frames, request, run, name_of)
    with serial_blas:
        with run.part(0.9):
            masks = (Frame(Picture.from_array(mask)) for mask in merger.run(with_masks=take_masks is not None))
            (take_masks or list)(Frames(lambda: masks, frames.count))
        left_out, view, averaged, passes, rank = (
            merger.left_out,
            merger.viewpoint,
            merger.result,
            merger.passes,
            merger.rank,
        )
        del merger
        assert averaged is not None
        if len(left_out) == frames.count - 1:
            raise QpassError("no other frame can be aligned with the first; give shots of one scene, or use --no-align")
        with run.part(0.1):
            picture = _cleaned(view, averaged, run)
    if left_out:
        named = ", ".join(map(name_of, left_out[:_MOST_NAMED]))
        more = f" and {len(left_out) - _MOST_NAMED} more" * (len(left_out) > _MOST_NAMED)
        notify(f"left out, since it cannot be aligned with the rest: {named}{more}")
    figures = Record(width=picture.width, height=picture.height, frames=frames.count - len(left_out))
    return picture, figures | {"algorithm": "fused", "rank": rank, "passes": passes}


def _cleaned(view: Viewpoint, averaged: Averaged, run: Run) -> Picture:
    """Without the noise that the mean has left, which is that of the first frame, times a share for each place."""
    first, layer = view.first, view.layer
    target = replace(
        layer, samples=first.colour.copy(), limits=(-np.inf, np.inf) if first.value_range else layer.limits
    )
    lit, damage = find_damage(layer, first.lossy)
    if damage.noise.sigma * float(np.median(averaged.noise_left[::4, ::4])) < _FAINT or lit.levels != layer.levels:
        for top in range(0, first.height, 256):
            box = slice(top, top + 256), slice(None)
            target.write(averaged.image[box], box)
    else:
        source = Layer(averaged.image[..., : first.channels], (0, 255), limits=layer.limits)
        remove_damage(source, target, replace(damage, jpeg=(), stripes=None), 1, run, averaged)
    return replace(first, colour=target.samples, lossy=None).with_gaps(first.gaps).with_fresh_metadata()
