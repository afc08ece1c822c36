"""JPEG XL as libjxl's own tools see it, and JPEGs inside it whose boxes have been edited."""

import shutil
import subprocess

import imagecodecs
import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image, ImageCms

from qpass_cli import psnr
from qpass_cli.imaging.colour import code_points
from qpass_cli.imaging.files.boxes import box, boxes
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.writer import write_picture

pytestmark = pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")
needs_libjxl = pytest.mark.skipif(not shutil.which("djxl"), reason="needs cjxl and djxl")
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">%b</x:xmpmeta>'


def deep(photo, channels):
    colour = photo[..., : 1 if channels < 3 else 3]
    return np.dstack([colour, np.maximum(photo[..., 2], 1)][: 2 - channels % 2]) * np.uint16(257)


@pytest.mark.parametrize("quality", [None, 100, 95])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_sixteen_bits_are_not_taken_for_linear_light(photo, channels, quality):
    samples = deep(photo, channels)
    again = read_picture(write_picture(Picture.from_array(samples), Encoding("jxl", quality)).data)
    assert again.metadata.png_colour is None and again.depth == 16
    assert psnr(samples, again.to_array(3)) > (36 if quality == 95 else 200)


@needs_libjxl
@pytest.mark.parametrize("quality", [None, 95])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("is_float", [False, True])
def test_djxl_shows_the_same_picture(photo, tmp_path, channels, quality, is_float):
    samples = deep(photo, channels)
    picture = Picture.from_array(samples / np.float32(65535) if is_float else samples)
    (tmp_path / "a.jxl").write_bytes(write_picture(picture, Encoding("jxl", quality)).data)
    subprocess.run(["djxl", "a.jxl", "a.png", "--icc_out=a.icc"], check=True, capture_output=True, cwd=tmp_path)
    assert "_SRG" in ImageCms.getProfileDescription(str(tmp_path / "a.icc")).strip()[-4:]
    assert psnr(samples, np.atleast_3d(imagecodecs.imread(tmp_path / "a.png"))) > (36 if quality else 90)


@needs_libjxl
def test_a_gamma_of_two_point_two_is_not_srgb(save, tmp_path):
    arguments = [save("a.ppm"), tmp_path / "a.jxl", "-d", "0", "-x", "color_space=RGB_D65_SRG_Rel_g0.454545"]
    subprocess.run(["cjxl", *arguments], check=True, capture_output=True)
    assert code_points(read_picture(tmp_path / "a.jxl").metadata) == (1, 4)


def exif(software, orientation=1):
    tags = Image.Exif()
    tags.update({305: software, 274: orientation})
    return tags.tobytes()[6:]


def with_boxes(jpeg, added):
    parts = boxes(imagecodecs.jpegxl_encode_jpeg(jpeg))
    kept = [(kind, bytes(body)) for kind, body in parts if kind not in ("brob", "Exif", "xml ")]
    return b"".join(box(kind, body) for kind, body in [*kept, *added])


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("had_any", [False, True])
@pytest.mark.parametrize("text", [None, "", "before", "edited", "a longer name than before"])
def test_a_jpeg_keeps_its_pixels_and_profile_and_takes_the_new_boxes(save, text, had_any, packed):
    profile = imagecodecs.cms_profile("adobergb")
    old = {"exif": b"Exif\0\0" + exif("before"), "xmp": XMP % b"before"} if had_any else {}
    path = save("a.jpg", icc_profile=profile, **old)
    added = [] if text is None else [("Exif", bytes(4) + exif(text)), ("xml ", XMP % text.encode())]
    if packed:
        added = [("brob", kind.encode() + imagecodecs.brotli_encode(body)) for kind, body in added]
    picture = read_picture(with_boxes(path.read_bytes(), added))
    np.testing.assert_array_equal(picture.colour, pixels_of(path))
    assert picture.metadata.icc == profile and picture.lossy.planes
    assert picture.metadata.exif == (None if text is None else exif(text))
    assert picture.metadata.xmp == (None if text is None else XMP % text.encode())


@pytest.mark.parametrize(("before", "after"), [(6, None), (6, 1), (1, 6)])
def test_it_is_turned_as_libjxl_turns_it(save, before, after):
    jpeg = save("a.jpg", exif=b"Exif\0\0" + exif("a", before), subsampling=0).read_bytes()
    data = with_boxes(jpeg, [("Exif", bytes(4) + exif("a", after))] if after else [])
    assert psnr(imagecodecs.jpegxl_decode(data), read_picture(data).colour) > 40


def test_the_pixels_outlive_a_broken_recipe(save):
    path = save("a.jpg", subsampling=0)
    parts = boxes(imagecodecs.jpegxl_encode_jpeg(path.read_bytes()))
    data = b"".join(box(kind, bytes(body[:20] if kind == "jbrd" else body)) for kind, body in parts)
    assert psnr(pixels_of(path), read_picture(data).colour) > 40
