"""`denoise`."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Algorithm, Effort, Layout, Sketch
from qpass_cli.errors import notify
from qpass_cli.imaging.picture import Picture, check_finite, float_range, to_samples
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import as_given, chosen_frames
from qpass_cli.linalg.driver import make_generator
from qpass_cli.linalg.method import DEFAULT_PASSES, MethodOptions, either_seed
from qpass_cli.records import Record, Tally
from qpass_cli.restoration.damage.diagnosis import find_damage
from qpass_cli.restoration.denoising.repair import Findings, repair
from qpass_cli.restoration.denoising.truncated_svd import truncate
from qpass_cli.restoration.raster.layers import colour_layer, nominal_level
from qpass_cli.restoration.request import Denoising, choose_denoising, choose_restoration
from qpass_cli.restoration.run import Run
from qpass_cli.restoration.steadiness import steadied
from qpass_cli.runtime.threads import Progress, serial_blas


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
        Under 1 keeps some of the grain, and 0 all of it. Over 1 takes the damage for that much worse.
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
    noisy = with_added_noise(chosen_frames(image, frames), request)
    return as_given(denoise_frames(noisy, request, progress)[0], image, frames)


def with_added_noise(frames: Frames, request: Denoising) -> Frames:
    if not request.add_noise:
        return frames
    start = make_generator(request.restoration.seed)

    def noisy(pictures: Iterator[Picture]) -> Iterator[Picture]:
        generator = start if frames.count == 1 else deepcopy(start)  # Each reading gives the same noise.
        return (_with_noise(picture, request.add_noise or 0, generator) for picture in pictures)

    return frames.through(noisy)


def _with_noise(picture: Picture, sigma: float, generator: np.random.Generator) -> Picture:
    check_finite(picture)
    colour = generator.standard_normal(picture.colour.shape, np.float32)
    colour *= sigma * nominal_level(picture)
    colour = to_samples(colour + picture.colour, picture.colour.dtype)
    value_range = picture.value_range and float_range(colour, picture.gaps)
    return replace(picture, colour=colour, value_range=value_range, lossy=None).with_gaps(picture.gaps)


def denoise_frames(
    frames: Frames, request: Denoising, progress: Progress = None, *, is_wanted: bool = True
) -> tuple[Frames, Record]:
    """The result, and figures that are complete once it has been read. `is_wanted`: the user expects damage."""
    tally, is_whole = Tally(frames.count, progress), request.restoration.layout == "whole"

    def cleaned(pictures: Iterator[Picture]) -> Iterator[Picture]:
        steps: Iterator[tuple[Picture, Picture]]
        if frames.count == 1 or is_whole:
            steps = ((picture, _denoise_picture(picture, request, tally)) for picture in pictures)
        else:
            from qpass_cli.restoration.denoising.sequence import denoise_sequence

            steps = denoise_sequence(pictures, request, tally)
        yield from steadied(steps)
        if is_wanted and request.sigma is None and not has_rank and request.strength and not tally.figures["removed"]:
            notify("no noise or compression damage was found, and the image is unchanged; --sigma sets a level")

    has_rank = is_whole and request.restoration.rank
    return frames.by_channel(cleaned), tally.figures


def _denoise_picture(picture: Picture, request: Denoising, tally: Tally) -> Picture:
    check_finite(picture)
    run, colour = Run(request.restoration, tally.advance), picture.colour.copy()
    with serial_blas:
        if run.request.layout == "whole":
            found = _truncate(picture, colour, request, run)
        else:
            found = repair(picture, colour, request.sigma, request.strength, run)
    tally.add(found.figures(picture, request.strength) | run.figures)
    return replace(picture, colour=colour).with_gaps(picture.gaps).with_fresh_metadata()


def _truncate(picture: Picture, cleaned: Array, request: Denoising, run: Run) -> Findings:
    layer, level = colour_layer(picture), nominal_level(picture)
    source, damage = find_damage(layer, picture.lossy, request.sigma and request.sigma * level / layer.level)
    kinds = replace(damage, stripes=None).kinds
    with run.part(1):
        if run.request.rank or (kinds and request.strength):
            image = source.read()
            change = truncate(image, damage.sigma * max(request.strength, 1), run) - image
            replace(source, samples=cleaned).write(image + min(request.strength, 1) * change, where=source.visible)
    return Findings(damage.sigma * source.level / level, kinds)
