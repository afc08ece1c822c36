"""The bytes of EXIF values, whatever their script, come through every format that holds EXIF."""

import io
import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image

from qpass_cli.errors import collect_notices
from qpass_cli.imaging.exif_directories import Reader, as_exif
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.writer import write_picture

pytestmark = pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")
SUFFIXES = ["tif", "avif", "heic", "jpg", "png", "webp", "jxl"]
RIGHTS, LENS, DATUM, ARTIST = "© Café du Port".encode(), "標準レンズ".encode(), "Пулково".encode(), b"Andr\xe9"


def camera_exif(orientation=1):
    """Big-endian. Pillow writes bytes as they are."""
    tags = Image.Exif()
    tags.update({274: orientation, 33432: RIGHTS, 315: ARTIST, 0x8769: {0xA434: LENS}, 0x8825: {18: DATUM}})
    return tags.tobytes()[6:]


def texts(exif):
    tags = Image.Exif()
    tags.load(exif)
    found = tags[33432], tags[315], tags.get_ifd(0x8769)[0xA434], tags.get_ifd(0x8825)[18]
    return tuple(text if isinstance(text, bytes) else text.encode("latin-1") for text in found)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("orientation", [1, 6])
def test_text_is_written_and_read_unchanged(photo, suffix, orientation):
    data = write_picture(Picture.from_array(photo, Metadata(exif=camera_exif(orientation))), Encoding(suffix)).data
    assert all(text in data for text in (RIGHTS, ARTIST, LENS, DATUM))
    again = read_picture(data)
    assert texts(again.metadata.exif) == (RIGHTS, ARTIST, LENS, DATUM)
    assert again.colour.shape[:2] == photo.shape[:2][:: -1 if orientation == 6 else 1]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bigtiff", [False, True])
def test_every_layout_of_tiff(photo, order, bigtiff):
    tags = [(33432, "s", 0, RIGHTS, True), (315, "s", 0, ARTIST, True), (18246, "H", 1, 4, True)]
    tifffile.imwrite(stream := io.BytesIO(), photo, byteorder=order, bigtiff=bigtiff, metadata=None, extratags=tags)
    (found := Image.Exif()).load(read_picture(stream.getvalue()).metadata.exif)
    assert (found[33432].encode("latin-1"), found[315].encode("latin-1"), found[18246]) == (RIGHTS, ARTIST, 4)


def test_an_avif_that_is_turned_by_its_container(save, photo):
    tags = Image.Exif()
    tags.update({274: 6, 33432: "x" * len(RIGHTS)})
    picture = read_picture(save("a.avif", exif=tags).read_bytes().replace(b"x" * len(RIGHTS), RIGHTS))
    assert RIGHTS in picture.metadata.exif and picture.width == len(photo)


@pytest.mark.skipif(not shutil.which("exiftool"), reason="needs exiftool")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_exiftool_reads_back_what_it_wrote(tmp_path, photo, suffix):
    stated = {"Copyright": "© Café", "LensModel": "標準", "UserComment": "Привет", "XPTitle": "Ωμέγα", "FNumber": 2.8}
    tifffile.imwrite(source := tmp_path / "in.tif", photo, byteorder=">", metadata=None)
    subprocess.run(["exiftool", "-q", *(f"-EXIF:{name}={value}" for name, value in stated.items()), source], check=True)
    (output := tmp_path / f"out.{suffix}").write_bytes(write_picture(read_picture(source), Encoding(suffix)).data)
    (found,) = json.loads(subprocess.check_output(["exiftool", "-json", "-EXIF:all", output]))
    assert {name: found.get(name) for name in stated} == stated


def test_utf_16_follows_the_byte_order():
    tags = Image.Exif()
    tags[0x8769] = {0x9286: b"UNICODE\0" + "Привет".encode("utf-16-be")}
    assert "Привет".encode("utf-16-le") in as_exif(Reader(io.BytesIO(tags.tobytes()[6:])).main_directory())


def test_a_broken_value_costs_only_itself(photo):
    exif = camera_exif().replace(struct.pack(">HHI", 315, 2, 6), struct.pack(">HHI", 315, 2, 1 << 30))
    with collect_notices() as notices:
        data = write_picture(Picture.from_array(photo, Metadata(exif=exif)), Encoding("tif")).data
    assert RIGHTS in data and LENS in data and "malformed" in notices[0]


@pytest.mark.filterwarnings("ignore:::PIL.TiffImagePlugin")
@pytest.mark.parametrize("suffix", ["tif", "avif"])
def test_any_damage_to_exif_still_gives_the_picture(photo, rng, suffix):
    for _ in range(60):
        exif = np.frombuffer(camera_exif(), np.uint8).copy()
        exif[rng.integers(4, len(exif), 4)] = rng.integers(0, 256, 4)
        picture = Picture.from_array(photo[:8, :8], Metadata(exif=exif[: rng.integers(8, 300)].tobytes()))
        assert read_picture(write_picture(picture, Encoding(suffix)).data).width == 8
