"""`compress`, `decompress` and `info`."""

from __future__ import annotations

import io
from os import PathLike

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Algorithm, ExportFormat, Layout, Sketch, Tune
from qpass_cli.codec.container import framing
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.header import FLOAT_DEPTH
from qpass_cli.codec.original import description_of
from qpass_cli.codec.request import choose_compression
from qpass_cli.codec.storing import compress_frames, decompress_frames
from qpass_cli.errors import QpassError, notify, on_command_line, spelled
from qpass_cli.imaging.downscaling import downscaled_frames
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.input_files import FILE_TYPES, FileSource, as_source, size_of
from qpass_cli.imaging.limits import DEFAULT_MAX_PIXELS, NO_LIMITS, Limits
from qpass_cli.imaging.reader import ImageLike
from qpass_cli.imaging.sequences.arguments import chosen_frames, is_folder
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import first_of
from qpass_cli.linalg.method import MethodOptions, either_seed
from qpass_cli.parsing.selection import ALL, parse_selection
from qpass_cli.records import Info, Summary


def compress(
    image: ImageLike,
    *,
    to: ExportFormat | None = None,
    max_width: int | None = None,
    max_height: int | None = None,
    quality: float | None = None,
    size: int | str | None = None,
    lossless: bool = False,
    tune: Tune | None = None,
    rank: int | None = None,
    psnr: float | None = None,
    bpp: float | None = None,
    layout: Layout | None = None,
    passes: int | None = None,
    power: int | None = None,
    oversample: int | None = None,
    algorithm: Algorithm | None = None,
    sketch: Sketch = "quaternion",
    seed: Seed = 0,
    rng: Seed = 0,
    strip: bool = False,
    frames: str | slice = "first",
) -> bytes:
    """Compress an image to the bytes of a .qpass file, or of a file that anyone can open.

    Parameters
    ----------
    image : array, Pillow image, path or bytes
        An (h, w) or (h, w, c) array of uint8, uint16 or floats, with any alpha last; a Pillow image; or the
        path or bytes of an image file.
    to : {"jpg", "webp", "avif", "jxl", "png", "gif", "heic"}, optional
        The format to write in place of .qpass. Its encoder's settings are searched until the file meets the target.
        With no target the quality is 80, and PNG and GIF lose nothing that they can hold. An input file of this format
        that meets the target is returned as it is.
    max_width, max_height : int, optional
        Reduce the image to fit these first, in linear light. It is never enlarged.
    quality : float, optional
        From 0 to 100, on the scale of SSIMULACRA2: 70 is high, 90 looks lossless, and 100 is lossless.
    size : int or str, optional
        The most bytes, as a number, as "200k" or "1.5M", or as "25%" of an input file.
    lossless : bool
        Keep every sample exactly. A JPEG file is recompressed, so that its very bytes can be had back.
    tune : {"eye", "psnr"}, optional
        What to make the best of within `size` or `bpp`. By default, the eye for the first and PSNR for the second.
    rank : int, optional
        Alone, it selects the whole layout. With `layout="patches"` it learns that many basis vectors.
    psnr : float, optional
        The least PSNR in dB. With no rank and no target, the result has at least 40 dB over the range in use, and
        about 80 or more by SSIMULACRA2.
    bpp : float, optional
        The most bits per pixel, for the whole file.
    layout : {"patches", "whole"}, optional
        A block transform, or the factors of the image itself as in [1]_.
    passes, power, oversample, algorithm, sketch
        As for `qsvd`. In the patches layout, giving one selects the coder that learns a basis by it.
    seed, rng : int, Generator or None
        For the sketch. None takes fresh entropy.
    strip : bool
        Leave out the private metadata of an image file. What sets its colours stays.
    frames : {"first", "all"} or "A:B"
        With any but "first", the input is an animation, a stack or a (t, h, w, c) array. Targets hold for every frame,
        and `size` and `bpp` for the whole.

    Returns
    -------
    bytes
        In a .qpass file, alpha is stored without loss. With no target or with `lossless`, it keeps an image file
        that would grow, so that the result is at most 128 bytes larger.

    Raises
    ------
    QpassError
        If the target cannot be met (the message names one that can), options conflict, or a pixel is not finite.
    FormatError
        If an image file cannot be read.

    Notes
    -----
    The patches layout is a lapped DCT [2]_ on blocks of 4 to 32 samples a side, with chroma from luma and
    trellis-coded quantisation. It chooses the values that minimise ``D + lambda R``, the squared error plus a
    multiple of the bits. For the eye it works in the XYB space of JPEG XL, with adaptive quantisation. It takes no SVD.
    Linear and HDR data is coded through the curve ``asinh(sqrt(x / white))``, unless the aim is a PSNR.

    The whole layout stores the quantised factors of the quaternion SVD ``X ~ U S V^H``, truncated to `rank` [1]_.

    References
    ----------
    .. [1] Ahmadi-Asl, Nobakht Kooshkghazi and Leplat, "Pass-efficient Randomized Algorithms for Low-rank
       Approximation of Quaternion Matrices", 2025, arXiv:2507.13731.
    .. [2] Tran, Liang and Tu, "Lapped Transform via Time-Domain Pre- and Post-Filtering", IEEE Transactions on
       Signal Processing 51, 2003.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import compress, decompress, psnr
    >>> image = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    >>> data = compress(image, psnr=45)
    >>> len(data) < image.size / 10, psnr(image, decompress(data)) >= 45
    (True, True)
    >>> len(compress(image, to="jpg", size=400, max_width=32)) <= 400
    True
    """
    method = MethodOptions(passes=passes, power=power, oversample=oversample, algorithm=algorithm, sketch=sketch)
    request = choose_compression(
        method=method,
        seed=either_seed(seed, rng),
        layout=layout,
        rank=rank,
        psnr=psnr,
        bpp=bpp,
        quality=quality,
        size=size,
        lossless=lossless,
        tune=tune,
        to=to,
        max_width=max_width,
        max_height=max_height,
    )
    source = as_source(image) if isinstance(image, FILE_TYPES) and not is_folder(image) else None
    given = chosen_frames(image if source is None else source, frames)
    given, is_whole = given.stripped() if strip else given, frames == "first" or parse_selection(frames) == ALL
    reduced = downscaled_frames(given, request.max_width, request.max_height)
    may_keep = is_whole and reduced is given
    if request.to:
        from qpass_cli.codec.export.exporter import export

        data = export(reduced, request, Encoding(request.to), source, strip=strip, may_keep=may_keep).data
    else:
        stored = compress_frames(stream := io.BytesIO(), reduced, request, source, strip=strip, may_keep=may_keep)
        # If the file is kept whole, nothing is lost, and the reader's notices do not apply.
        if strip or not stored.original:
            given.notices.give()
        data = stream.getvalue()
    if source is not None:
        notify_if_larger(len(data), size_of(source), given)
    return data


def decompress(
    data: bytes | str | PathLike[str], *, max_pixels: int = DEFAULT_MAX_PIXELS, frames: str | slice = "first"
) -> Array:
    """Decode a .qpass file.

    Parameters
    ----------
    data : bytes or path
        The whole file, or where it is.
    max_pixels : int
        A larger image is refused from its header.
    frames : {"first", "all"} or "A:B"
        With any but "first", the result is a (t, h, w, c) array.

    Returns
    -------
    ndarray
        (h, w) for grey, or else (h, w, c) with any alpha last; of uint8, uint16 or floats, as it was given.

    Raises
    ------
    FormatError
        If the file is damaged, of another kind, or of a newer format version.
    QpassError
        If the image is over `max_pixels`.

    Notes
    -----
    The patches layout is decoded by an inverse lapped DCT and a deringing filter, and the whole layout as the
    product ``U S V^H``. Both end in floating point, so machines agree to within one level. Lossless files are exact.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import compress, decompress
    >>> image = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    >>> decompress(compress(image, rank=2)).shape
    (48, 64)
    """
    selection, limits = parse_selection(frames), Limits(max_pixels)
    decoded, _ = decompress_frames(framing.parse(_as_source(data), limits), limits)
    samples = first_of(decoded).first().to_array() if frames == "first" else decoded.select(selection).to_array()
    decoded.notices.give()
    return samples


def info(data: bytes | str | PathLike[str]) -> Info:
    """Describe a .qpass file without decoding it. The checksum is verified.

    Parameters
    ----------
    data : bytes or path
        The whole file, or where it is.

    Returns
    -------
    dict
        As `qpass info --json` prints it: width, height, channels, depth, alpha, value_range, metadata, layout,
        algorithm, rank, passes, bytes, bpp, version and frames. What can differ between frames is that of the first.

    Raises
    ------
    FormatError
        If the file is damaged, of another kind, or of a newer format version.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import compress, info
    >>> image = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    >>> held = info(compress(image, rank=2))
    >>> held["width"], held["layout"], held["rank"]
    (64, 'whole', 2)
    """
    stored = framing.parse(source := _as_source(data), NO_LIMITS)
    return {
        **describe(stored, size_of(source)),
        "channels": stored.header.channels,
        "depth": stored.header.depth,
        "alpha": has_alpha(stored),
        "value_range": list(stored.value_range) if stored.value_range else None,
        "metadata": description_of(stored).metadata if stored.header.coder == "original" else stored.metadata.present(),
        "version": stored.version,
    }


def describe(stored: Container, size: int) -> Summary:
    header, count = stored.header, stored.sequence.count if stored.sequence else 1
    return {
        "width": header.width,
        "height": header.height,
        "frames": count,
        "layout": header.layout,
        "algorithm": header.algorithm,
        "rank": header.rank,
        "passes": header.passes,
        "bytes": size,
        "bpp": 8 * size / (header.width * header.height * count),
    }


def has_alpha(stored: Container) -> bool:
    if stored.header.coder == "original":
        return description_of(stored).alpha
    if stored.sequence:
        return stored.sequence.has_alpha
    if stored.header.depth == FLOAT_DEPTH:
        return stored.colour[5:6] != bytes([stored.header.channels])
    return stored.alpha is not None


def notify_if_larger(size: int, input_bytes: int, given: Frames) -> None:
    if size > input_bytes:
        cause = f"it is a {lossy.format} already, so " if (lossy := given.first().lossy) else ""
        notify(
            f"the result has {size:,} bytes and the input {input_bytes:,}; {cause}ask for less, as with "
            f"{spelled('size', '70%')}{on_command_line(', or add --skip-if-larger')}"
        )


def _as_source(data: object) -> FileSource:
    if not isinstance(data, FILE_TYPES):
        raise QpassError(f"data is a {type(data).__name__}; give the bytes or the path of a .qpass file")
    return as_source(data)
