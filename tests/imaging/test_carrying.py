"""Whatever changes how a file looks, or what its numbers mean, is carried, applied, or named in a notice."""

import io
import struct
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from conftest import pixels_of
from PIL import Image, ImageCms, IptcImagePlugin, PngImagePlugin

from qpass_cli import psnr
from qpass_cli.errors import collect_notices
from qpass_cli.imaging.chunks import chunk
from qpass_cli.imaging.formats import WRITABLE_SUFFIXES, Encoding
from qpass_cli.imaging.metadata import Metadata, Text, called
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.writer import write_picture

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
SWAPPED = SRGB.tobytes().replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
CAPTION = b"\x1c\x02\x78\0\x07Harbour"


def xmp(attributes="", body=""):
    spaces = {
        "dc": "http://purl.org/dc/elements/1.1/",
        "t": "http://ns.adobe.com/tiff/1.0/",
        "xmp": "http://ns.adobe.com/xap/1.0/",
        "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    }
    declared = " ".join(f'xmlns:{prefix}="{space}"' for prefix, space in spaces.items())
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f"<rdf:Description {declared} {attributes}>{body}</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


def exif(**tags):
    made = Image.Exif()
    made.update({{"make": 271, "orientation": 274}[name]: value for name, value in tags.items()})
    return made.tobytes()[6:]


def png_with(path, *chunks):
    data = path.read_bytes()
    path.write_bytes(data[:33] + b"".join(chunk(kind, body) for kind, body in chunks) + data[33:])
    return path


def read(source):
    with collect_notices() as notices:
        return read_picture(source), " ".join(notices)


def as_seen(path):
    image = Image.open(path)
    profile = image.info.get("icc_profile")
    return np.array(ImageCms.profileToProfile(image, io.BytesIO(profile), SRGB, outputMode="RGB") if profile else image)


ITEMS = {
    "icc": SWAPPED,
    "exif": exif(make="Camera"),
    "dpi": (254.0, 127.0),
    "png_colour": chunk(b"cICP", bytes([9, 16, 0, 1])),
    "xmp": xmp('xmp:Rating="4"'),
    "iptc": CAPTION,
    "text": (Text("Comment", "naïve"), Text("Mood", "晴れ", "ja", "気分")),
    "geo": {33550: (30.0, 30.0, 0.0), 34735: (1, 1, 0, 0), 34737: "WGS 84|"},
    "no_data": 0.0,
}


def test_every_kind_of_metadata_is_tried():
    assert {*ITEMS, "sample_type"} == set(vars(Metadata()))


@pytest.mark.parametrize("suffix", WRITABLE_SUFFIXES)
def test_each_format_keeps_or_names_each_kind(photo, suffix):
    for name, value in ITEMS.items():
        with collect_notices() as notices:
            data = write_picture(Picture(photo[:24, :32], metadata=Metadata(**{name: value})), Encoding(suffix)).data
        picture, complaints = read(data)
        kept = getattr(picture.metadata, name)
        is_kept = (
            b"Camera" in (kept or b"") if name == "exif" else kept == (pytest.approx(value) if name == "dpi" else value)
        )
        assert is_kept != (called(name).removeprefix("the ") in " ".join(notices)), (name, kept, notices)
        assert "left out" not in complaints and (name == "dpi" or picture.metadata.dpi is None)


def test_everything_passes_through_the_container(qpass, photo):
    for suffix, names in (("png", ("icc", "exif", "png_colour", "xmp", "iptc", "text")), ("tif", ("geo", "no_data"))):
        metadata = Metadata(**{name: ITEMS[name] for name in names})
        Path(f"a.{suffix}").write_bytes(write_picture(Picture(photo, metadata=metadata), Encoding(suffix)).data)
        qpass(f"compress a.{suffix} --rank 2 -o a.qpass --force"), qpass(f"decompress a.qpass -o b.{suffix}")
        assert read(Path(f"b.{suffix}"))[0].metadata == metadata


@pytest.mark.parametrize("suffix", ["jpg", "tif", "png", "webp", "avif"])
def test_pillow_finds_what_was_carried(qpass, save, suffix):
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Copyright", "A & B <C>", zip=True)
    texts.add_text("Raw profile type iptc", f"\niptc\n{len(CAPTION)}\n{CAPTION.hex()}\n")
    qpass(f"compress --rank 2 -o b.{suffix}", save("a.png", pnginfo=texts))
    image = Image.open(f"b.{suffix}")
    assert image.text["Copyright"] == "A & B <C>" if suffix == "png" else b"A &amp; B &lt;C&gt;" in image.info["xmp"]
    if suffix in ("jpg", "tif"):
        assert IptcImagePlugin.getiptcinfo(image) == {(2, 120): b"Harbour"}


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")
def test_metadata_of_several_megabytes(photo, suffix):
    metadata = Metadata(icc=SWAPPED + bytes(2_000_000), xmp=xmp(f'dc:rights="{"x" * 2_000_000}"'))
    assert read(write_picture(Picture(photo, metadata=metadata), Encoding(suffix)).data)[0].metadata == metadata


@pytest.mark.parametrize(
    "tag",
    [
        (b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + xmp('t:Orientation="6"')),
        (b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + xmp(body="<t:Orientation>6</t:Orientation>")),
        (b"tEXt", b"Raw profile type exif\0\nexif\n  32\n" + (b"Exif\0\0" + exif(orientation=6)).hex().encode()),
    ],
)
def test_orientation_outside_exif_is_applied_once(qpass, save, photo, tag):
    qpass("compress --rank 999 -o b.png", png_with(save("a.png"), tag))
    np.testing.assert_array_equal(read(Path("b.png"))[0].colour, np.rot90(photo, -1))
    np.testing.assert_array_equal(pixels_of("b.png"), np.rot90(photo, -1))


@pytest.mark.parametrize("suffix", ["tif", "bmp", "jp2"])
def test_the_pillow_plugins_orientation_is_not_lost(qpass, photo, suffix):
    import qpass_cli.pillow  # noqa: F401

    Image.fromarray(photo).save("a.qpass", rank=93, exif=exif(orientation=8))
    qpass(f"decompress a.qpass -o b.{suffix}")
    np.testing.assert_array_equal(pixels_of(f"b.{suffix}"), np.rot90(photo))


@pytest.mark.parametrize(
    ("tag", "stored", "seen"),
    [
        ((b"gAMA", struct.pack(">I", 100_000)), (55, 55, 55), (128, 128, 128)),
        ((b"gAMA", struct.pack(">I", 100_000)), (55,), (128, 128, 128)),
        ((b"gAMA", struct.pack(">I", 45_455)), (9, 55, 200), (9, 55, 200)),
        ((b"cICP", bytes([12, 13, 0, 1])), (234, 51, 35), (255, 0, 0)),  # Display P3's name for sRGB's red.
        ((b"cHRM", struct.pack(">8I", 31270, 32900, 15000, 6000, 30000, 60000, 64000, 33000)), (0, 9, 99), (99, 9, 0)),
    ],
)
def test_colour_tags_become_a_profile(qpass, save, tag, stored, seen):
    source = png_with(save("a.png", np.full((8, 8, len(stored)), stored, np.uint8).squeeze()), tag)
    qpass("compress --rank 8 --strip -o b.tif", source)
    np.testing.assert_allclose(as_seen("b.tif")[0, 0], seen, atol=4)


def test_the_colour_tag_of_avif_and_heic(qpass):
    red = np.full((16, 16, 3), (234, 51, 35), np.uint8)
    Path("a.avif").write_bytes(imagecodecs.avif_encode(red, 99, primaries=12, transfer=13, matrix=1))
    heif = pytest.importorskip("pillow_heif")
    heif.encode("RGB", (16, 16), red.tobytes(), "a.heic", quality=99, color_primaries=12, transfer_characteristics=13)
    for suffix in ("avif", "heic"):
        qpass(f"compress a.{suffix} --rank 8 -o b.png --force")
        assert b"cICP\x0c\x0d" in Path("b.png").read_bytes()
        np.testing.assert_allclose(as_seen("b.png")[0, 0], (255, 0, 0), atol=16)


def test_strip_keeps_only_the_colours(qpass, photo):
    metadata = Metadata(**{name: ITEMS[name] for name in ("icc", "exif", "xmp", "iptc", "text", "dpi")})
    Path("a.png").write_bytes(write_picture(Picture(photo, metadata=metadata), Encoding("png")).data)
    qpass("compress a.png --rank 2 --strip -o b.png")
    assert read(Path("b.png"))[0].metadata == Metadata(icc=SWAPPED)


def test_a_gain_map_is_named_and_no_longer_claimed(save, photo):
    packet = xmp('hdrgm:Version="1.0" dc:rights="Studio"')
    path = save("a.jpg", format="MPO", save_all=True, append_images=[Image.fromarray(photo[::4, ::4, 0])], xmp=packet)
    picture, notices = read(path)
    assert "gain map" in notices and "frames" not in notices
    assert b"Studio" in picture.metadata.xmp and b"hdrgm:Version" not in picture.metadata.xmp


def test_the_xmp_thumbnail_of_the_old_pixels_is_erased(qpass, save):
    save("a.jpg", xmp=xmp('dc:rights="Studio"', "<xmp:Thumbnails>old pixels</xmp:Thumbnails>"))
    qpass("inpaint a.jpg --drop 0.01 --iterations 1 -o b.jpg")
    assert b"Studio" in (packet := Image.open("b.jpg").info["xmp"]) and b"old pixels" not in packet


def test_parts_that_nobody_thought_of_are_named(save, photo, tmp_path):
    jpeg, webp, avif, jp2 = (save(f"a.{suffix}").read_bytes() for suffix in ("jpg", "webp", "avif", "jp2"))
    tifffile.imwrite(tmp_path / "a.tif", photo, extratags=[(65001, "s", 0, "new")])
    files = {
        "neWw": png_with(save("a.png"), (b"neWw", b"1")).read_bytes(),
        "not square": png_with(save("a.png"), (b"pHYs", struct.pack(">IIB", 1, 2, 0))).read_bytes(),
        "APP9 (NEW)": jpeg[:2] + b"\xff\xe9\0\6NEW\0" + jpeg[2:],
        "motion clip": jpeg + b"\0\0\0\x08ftyp\0\0\0\x08moov",
        "65001": tmp_path / "a.tif",
        "NEWW": webp[:4] + struct.pack("<I", len(webp)) + webp[8:] + b"NEWW\0\0\0\0",
        "new1": avif + b"\0\0\0\x08new1",
        "new2": jp2 + b"\0\0\0\x08new2",
    }
    assert [name for name, source in files.items() if name not in read(source)[1]] == []


@pytest.mark.parametrize("suffix", ["jpg", "gif", "bmp", "ppm"])
@pytest.mark.parametrize(("option", "ground"), [("", (255, 255, 255)), ("--background navy", (0, 0, 128))])
def test_alpha_is_flattened(qpass, save, suffix, option, ground):
    opacity = np.repeat(np.uint8([0, 128, 255]), 16)[None].repeat(16, 0)
    qpass(f"compress --rank 16 -o b.{suffix} {option}", save("a.png", np.dstack([opacity * 0 + 60, opacity])))
    expected = [ground, np.add(ground, 60) / 2, (60, 60, 60)]
    np.testing.assert_allclose(np.array(Image.open(f"b.{suffix}").convert("RGB"))[8, 8::16], expected, atol=2)


def test_no_resolution_is_invented(qpass, save):
    import qpass_cli.pillow  # noqa: F401

    qpass("compress --rank 1 -o b.png", source := save("a.jpg", exif=b"Exif\0\0" + exif(make="Camera")))
    Image.open(source).save("b.qpass", rank=1)
    assert "dpi" not in Image.open("b.png").info | Image.open("b.qpass").info


@pytest.mark.parametrize(("raster_type", "corner"), [(1, 0), (2, -0.5)])
def test_an_enlarged_geotiff_covers_the_same_ground(qpass, photo, raster_type, corner):
    matrix = (30, 2, 0, 500, 3, -20, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1)
    tags = [(33550, "d", 3, (30, 20, 1)), (33922, "d", 6, (4, 6, 0, 500, 900, 0)), (34264, "d", 16, matrix)]
    tifffile.imwrite(
        "a.tif", photo[:20, :20], extratags=[*tags, (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, raster_type))]
    )
    qpass("superres a.tif --scale 2.5 --iterations 1 -o b.tif")

    def corners(name, side):
        with tifffile.TiffFile(name) as file:
            scale, tie, matrix = (np.ravel(file.pages[0].tags[code].value) for code in (33550, 33922, 34264))
        ends = (corner, corner + side)
        return [
            [*(tie[3:5] + (at - tie[:2]) * scale[:2] * (1, -1)), *matrix.reshape(4, 4) @ (at, at, 0, 1)] for at in ends
        ]

    np.testing.assert_allclose(corners("b.tif", 50), corners("a.tif", 20))


@pytest.mark.parametrize(
    ("dtype", "marker"),
    [("f4", -9999), ("f4", np.nan), ("f4", -3.4028235e38), ("f8", -1e300), ("i2", -32768), ("u2", 65535)],
)
@pytest.mark.parametrize(
    "line",
    [
        *(f"compress {target}" for target in ("", "--lossless", "--rank 40", "--passes 2")),
        "denoise --sigma 0.01",
        "superres --scale 2 --effort fast",
        "inpaint --drop 0.05",
    ],
)
def test_no_data_stays_where_it_was_and_spoils_nothing(qpass, photo, dtype, marker, line):
    heights, gaps = 200.0 + photo[:48, :56, 1], np.hypot(*np.ogrid[-20:28, -20:36]) < 9
    tifffile.imwrite("a.tif", np.where(gaps, marker, heights).astype(dtype), extratags=[(42113, "s", 0, str(marker))])
    if line.startswith("compress"):
        qpass(f"{line} a.tif -o a.qpass")
    qpass("decompress a.qpass -o b.tif" if line.startswith("compress") else f"{line} a.tif -o b.tif")
    result = tifffile.imread("b.tif")
    if "superres" in line:
        result = result.astype(float).reshape(48, 2, 56, 2).mean(axis=(1, 3))
    is_gap = np.isclose(result, marker, equal_nan=True)
    assert is_gap[gaps].mean() > 0.85 if "drop" in line else is_gap[gaps].all()
    assert psnr(heights[~gaps][None], result[~gaps][None], peak=255) > (99 if "lossless" in line else 32)
    assert read(Path("b.tif"))[0].metadata.no_data == pytest.approx(marker, nan_ok=True)


@pytest.mark.parametrize(("dtype", "option"), [("f4", "-9999"), ("i2", "-9999"), ("i2", "nodata"), ("i2", "0")])
def test_a_value_names_the_missing_pixels(qpass, dtype, option):
    ramp = np.add.outer(np.arange(40), np.arange(40)) * 10 + 700
    holed = ramp.astype(dtype)
    holed[20:23, 20:23] = -9999 * (option != "0")
    tifffile.imwrite("a.tif", holed, extratags=[(42113, "s", 0, "-9999")] * (option == "nodata"))
    qpass(f"inpaint a.tif --missing={option} -o b.tif")
    np.testing.assert_allclose(result := tifffile.imread("b.tif"), ramp, atol=6)
    assert result.dtype == dtype


def test_the_library_leaves_its_host_alone(save):
    script = """
import logging, sys, warnings
from PIL import Image
import imagecodecs, numpy, tifffile, qpass_cli
Image.MAX_IMAGE_PIXELS, filters = 100, list(warnings.filters)
warnings.catch_warnings = None
for path in sys.argv[1:]:
    qpass_cli.compress(path, rank=1)
assert Image.MAX_IMAGE_PIXELS == 100 and warnings.filters == filters and not logging.getLogger("PIL").handlers
"""
    paths = [save(f"a.{suffix}") for suffix in ("png", "jpg", "tif", "avif", "bmp", "gif")]
    subprocess.run([sys.executable, "-c", script, *paths], check=True)
