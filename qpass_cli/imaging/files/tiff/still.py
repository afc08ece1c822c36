"""TIFF through tifffile, which keeps 16-bit colour and floats."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging import exif
from qpass_cli.imaging.convert import cmyk_to_rgb, lab_to_rgb, unpremultiply, widen, ycbcr_to_rgb
from qpass_cli.imaging.exif_directories import Directory
from qpass_cli.imaging.files.contents import Contents, UnsupportedError
from qpass_cli.imaging.files.tiff import masks
from qpass_cli.imaging.files.tiff import tags as tiff_tags
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture

_LAB, _LOGARITHMIC = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB), (PHOTOMETRIC.LOGL, PHOTOMETRIC.LOGLUV)
_COLOUR_SAMPLES: dict[int, int] = {
    **dict.fromkeys((PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE), 1),
    **dict.fromkeys((PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, *_LAB), 3),
    PHOTOMETRIC.SEPARATED: 4,
}
_PHOTOMETRIC_TAG, _DNG_VERSION = 262, 50706


def read(stream: BinaryIO, limits: Limits) -> Contents:
    """Read the first frame, or failing that the first page that is not a mask."""
    with tifffile.TiffFile(stream, name="image") as file:
        pages = [page.aspage() for page in file.pages] or [file.pages.first]
        page = next((page for page in pages if not masks.is_mask(page)), pages[0])
        if _DNG_VERSION in page.tags or (page.is_reduced and page.subifds):
            raise QpassError("this is a camera raw file; develop it to TIFF or PNG first")
        found = read_page(stream, next(filter(masks.is_frame, pages), page), pages, limits)
        found.frames = sum(map(masks.is_frame, pages))
        return found


def read_page(
    stream: BinaryIO,
    page: tifffile.TiffPage,
    pages: Sequence[tifffile.TiffPage],
    limits: Limits,
    *,
    as_stored: bool = False,
) -> Contents:
    """Read one page. Its mask may be among `pages`, in which it is the first frame.

    With `as_stored`, the samples are taken as numbers, with no colour table, inversion or alpha.
    """
    limits.check_picture(page.imagewidth, page.imagelength)
    if (page.samplesperpixel > 8 and not as_stored) or page.imagedepth > 1:
        raise QpassError("this TIFF is a volume or has many bands; export grey, RGB or CMYK from it")
    limits.check_held(page.samplesperpixel // 8, page.imagewidth, page.imagelength)
    mask = masks.mask_of(page, pages)
    if _is_cut_short(page) or (mask is not None and _is_cut_short(mask)):
        raise EOFError("the pixel data is cut short")
    found, model = tiff_tags.survey(stream, page), PHOTOMETRIC.MINISBLACK if as_stored else _model_of(page)
    found.orientation = page.tags.valueof(exif.ORIENTATION)
    is_many_planes, found.had_one_bit = as_stored and page.samplesperpixel > 1, page.bitspersample == 1
    samples = _stored_samples(page) if is_many_planes else _samples_of(page, model, stream)
    found.pixels = samples if mask is None else masks.masked(samples, mask, limits)
    if model in (PHOTOMETRIC.SEPARATED, *_LAB):
        found.metadata = found.metadata.without("icc", "png_colour")
    # The no-data value applied to the stored samples, which have been converted.
    if model not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB):
        found.left_out += ["the no-data value"] * (found.metadata.no_data is not None)
        found.metadata = replace(found.metadata, no_data=None)
    return found


def _is_cut_short(page: tifffile.TiffPage) -> bool:
    spans = zip(page.dataoffsets, page.databytecounts, strict=True)
    return any(start + size > page.parent.filehandle.size for start, size in spans)


def _samples_of(page: tifffile.TiffPage, model: int, stream: BinaryIO) -> Array:
    if (
        model in _LOGARITHMIC
        or page.compression == COMPRESSION.OJPEG
        or (model == PHOTOMETRIC.YCBCR and page.is_subsampled)
    ):
        return _by_libtiff(stream, page)
    if model not in _COLOUR_SAMPLES or page.samplesperpixel < _COLOUR_SAMPLES[model]:
        raise UnsupportedError(f"the colour model {getattr(model, 'name', model)}")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.dtype is None or page.dtype.kind == "c":
        raise UnsupportedError(f"compression {int(page.compression)} with samples of type {page.dtype}")
    return _to_grey_or_rgb(_stored_samples(page), model, page)


def _stored_samples(page: tifffile.TiffPage) -> Array:
    stored = np.moveaxis(page.asarray(squeeze=False, maxworkers=1)[:, 0], 0, 2)
    return stored.reshape(*stored.shape[:2], -1)


def _model_of(page: tifffile.TiffPage) -> int:
    if _PHOTOMETRIC_TAG not in page.tags and page.bitspersample != 1:
        return PHOTOMETRIC.RGB if page.samplesperpixel - len(page.extrasamples) >= 3 else PHOTOMETRIC.MINISBLACK
    is_converted = (
        page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG and page.planarconfig == 1
    )
    return PHOTOMETRIC.RGB if is_converted else page.photometric


def _by_libtiff(stream: BinaryIO, page: tifffile.TiffPage) -> Array:
    import imagecodecs

    stream.seek(0)
    data = bytearray(stream.read())
    if tag := page.tags.get(exif.ORIENTATION):  # libtiff would apply the half of it that mirrors.
        struct.pack_into(page.parent.byteorder + "H", data, tag.valueoffset, 1)
    if page.photometric in _LOGARITHMIC:
        notify("LogLuv samples were mapped to 8 bits")
    return imagecodecs.tiff_decode(data, page.index, asrgb=True)[..., :3]


def _to_grey_or_rgb(stored: Array, model: int, page: tifffile.TiffPage) -> Array:
    samples = stored
    if model in _LAB and stored.dtype.kind == "i":
        samples = stored.view(f"u{stored.itemsize}")
    elif stored.dtype.kind in "bu" and stored.itemsize <= 2:
        samples = widen(stored, page.bitspersample if isinstance(page.bitspersample, int) else 8)
    count = _COLOUR_SAMPLES[model]
    kinds = list(page.extrasamples) or [EXTRASAMPLE.UNASSALPHA] * (samples.shape[2] - count)
    alphas = [index for index, kind in enumerate(kinds) if kind != EXTRASAMPLE.UNSPECIFIED][:1]
    if len(kinds) > len(alphas):
        notify(f"{len(kinds) - len(alphas)} extra channel(s) that are not alpha were left out")
    colour, alpha = samples[..., :count], samples[..., count + alphas[0]] if alphas else None
    if alpha is not None and kinds[alphas[0]] == EXTRASAMPLE.ASSOCALPHA:
        colour = unpremultiply(colour, alpha)
    if model == PHOTOMETRIC.MINISWHITE:
        colour = 1 - colour if colour.dtype.kind == "f" else ~colour
    elif model == PHOTOMETRIC.SEPARATED:
        colour = cmyk_to_rgb(colour, page.iccprofile)
    elif model in _LAB:
        colour = lab_to_rgb(colour, signed=model == PHOTOMETRIC.CIELAB)
    elif model == PHOTOMETRIC.YCBCR:
        colour = ycbcr_to_rgb(colour, *_ycbcr_coding(page, peak_value(colour.dtype)))
    elif model == PHOTOMETRIC.PALETTE:
        # Some writers put 8-bit values in the 16-bit table.
        table = page.colormap >> (8 if page.colormap.max() > 255 and samples.dtype == np.uint8 else 0)
        colour = table.T.astype(samples.dtype)[stored[..., 0].astype(np.uint16)]
    return colour if alpha is None else np.dstack([colour, alpha])


def _ycbcr_coding(page: tifffile.TiffPage, peak: int) -> tuple[Array, Array]:
    """Return the weights of luma, and the codes of each channel's zero and of its greatest value."""
    weights = np.array(page.tags.valueof(529, (299, 1000, 587, 1000, 114, 1000)))
    middle = (peak + 1) // 2
    stated = np.array(page.tags.valueof(532, (0, 1) * 6))
    codes = stated[::2] / stated[1::2]
    # Some writers state the codes of 8 bits for any depth.
    is_usable = codes[1] > peak / 2
    codes = codes if is_usable else np.array([0, peak, middle, peak, middle, peak])
    return weights[::2] / weights[1::2], codes.reshape(3, 2)


def write(picture: Picture, encoding: Encoding) -> bytes:
    tags, output = tiff_tags.exif_of(picture.metadata), io.BytesIO()
    tifffile.imwrite(output, byteorder="<", bigtiff=False, **page_options(picture, tags))
    tiff_tags.attach_directories(output, tags)
    return output.getvalue()


def page_options(picture: Picture, tags: Directory) -> dict[str, Any]:
    """Return tifffile's arguments for writing a picture as a page, with these EXIF tags."""
    metadata = picture.metadata
    dtype = (samples := picture.to_array() if (bits := picture.as_bits) is None else bits).dtype
    return {
        "data": samples,
        "photometric": "rgb" if picture.channels == 3 else "minisblack",
        "planarconfig": "contig",
        "extrasamples": None if picture.alpha is None else [EXTRASAMPLE.UNASSALPHA],
        "compression": "zlib",
        # ImageJ before 1.53v shows a predictor's differences as the picture. Grey is what it is mostly given.
        "predictor": picture.channels == 3 and dtype.kind in "iu" and dtype.itemsize < 8,
        "maxworkers": 1,
        "metadata": None,
        "software": False,
        "iccprofile": metadata.icc,
        "resolution": metadata.dpi,
        "resolutionunit": "inch" if metadata.dpi else None,
        "extratags": tiff_tags.extra_tags(metadata, tags),
    }
