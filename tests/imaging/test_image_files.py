"""Every ordinary file comes out right, checked through the commands and by other decoders."""

import io
import sys

import numpy as np
import png
import pytest
import tifffile
from conftest import pixels_of
from PIL import Image, ImageCms, ImageOps

from qpass_cli import decompress, psnr

LOSSLESS = "--rank 999 --force"


def by_pypng(path):
    """All samples, at 8 or 16 bits. Unlike `asDirect` alone, this ignores sBIT, as decoders do."""
    data = path.read_bytes()
    rewritten = io.BytesIO()
    png.write_chunks(rewritten, [chunk for chunk in png.Reader(bytes=data).chunks() if chunk[0] != b"sBIT"])
    width, height, rows, details = png.Reader(bytes=rewritten.getvalue()).asDirect()
    samples = np.array([list(row) for row in rows]).reshape(height, width, -1)
    return samples * (255 // (2 ** details["bitdepth"] - 1)) if details["bitdepth"] < 8 else samples


def test_pngsuite_at_full_rank(data, qpass, tmp_path):
    paths = [path for path in (data / "pngsuite").glob("*.png") if not path.name.startswith("x")]
    assert len(paths) == 161
    qpass(f"compress {LOSSLESS} -j 1 -o out/", *paths)
    for path in paths:
        np.testing.assert_array_equal(by_pypng(tmp_path / "out" / f"{path.stem}.recon.png"), by_pypng(path), path.name)


def test_public_files_of_every_format(data, qpass):
    paths = [path for path in (data / "formats").iterdir() if not path.name.startswith("large")]
    for path in paths:
        assert qpass("compress --rank 4 --force --json -o a.qpass", path).record["psnr_db"] > 8
        qpass("decompress --force a.qpass")


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "avif", "bmp", "gif", "ppm", "jp2"])
def test_formats_are_recognised_by_content(qpass, save, tmp_path, suffix):
    expected = np.array(Image.open(path := save(f"a.{suffix}")).convert("RGB"))
    path.rename(tmp_path / "wrong.DAT")
    qpass(f"compress {LOSSLESS} wrong.DAT")
    np.testing.assert_array_equal(pixels_of("wrong.recon.png"), expected)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png(qpass, tmp_path, rng, channels):
    samples = rng.integers(0, 65536, (12, 9, channels))
    with open("a.png", "wb") as stream:
        writer = png.Writer(9, 12, greyscale=channels < 3, alpha=channels % 2 == 0, bitdepth=16)
        writer.write(stream, samples.reshape(12, -1).tolist())
    record = qpass("compress a.png --psnr 30 --json").record
    decoded, colours = by_pypng(tmp_path / "a.recon.png"), 1 if channels < 3 else 3
    assert record["psnr_db"] == pytest.approx(psnr(samples[..., :colours], decoded[..., :colours], peak=65535))
    np.testing.assert_array_equal(decoded[..., colours:], samples[..., colours:])


def test_16_bit_and_float_tiff(qpass, photo):
    tifffile.imwrite("deep.tif", photo * np.uint16(250))
    qpass(f"compress {LOSSLESS} deep.tif -o out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), photo * np.uint16(250), strict=True)
    tifffile.imwrite("float.tif", floats := photo / np.float32(100), photometric="rgb")
    assert "range 0 to 2.5" in qpass(f"compress {LOSSLESS} float.tif -o out.tif").err
    np.testing.assert_allclose(tifffile.imread("out.tif"), floats, atol=1e-4)


@pytest.mark.parametrize("depth", [4, 8, 16])
def test_colour_key_transparency(qpass, tmp_path, depth):
    with open("a.png", "wb") as stream:
        png.Writer(3, 1, greyscale=True, bitdepth=depth, transparent=5).write(stream, [[4, 5, 6]])
    qpass("compress a.png")
    assert (by_pypng(tmp_path / "a.recon.png")[0, :, 1] > 0).tolist() == [True, False, True]


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(qpass, save, photo, orientation, suffix):
    exif = Image.Exif()
    exif[0x0112] = orientation
    upright = np.array(ImageOps.exif_transpose(Image.open(save(f"a.{suffix}", photo[:20, :30], exif=exif))))
    qpass(f"compress {LOSSLESS} a.{suffix}")
    np.testing.assert_array_equal(np.array(ImageOps.exif_transpose(Image.open("a.recon.png"))), upright)


@pytest.mark.parametrize("line", ["compress", "inpaint --drop 0.1", "superres --scale 2"])
def test_metadata_is_carried_or_stripped(qpass, save, photo, line):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[0x010F] = "a camera"
    save("a.jpg", photo[:24, :24], exif=exif, icc_profile=profile, dpi=(300, 300))
    for flag in ("", "--strip"):
        if line == "compress":
            qpass(f"compress a.jpg {flag} --force")
        qpass(
            "decompress a.qpass -o out.png --force" if line == "compress" else f"{line} a.jpg {flag} -o out.png --force"
        )
        with Image.open("out.png") as image:
            found = image.info.get("icc_profile"), image.getexif().get(0x010F), round(image.info.get("dpi", [0])[0])
        assert found == ((None, None, 0) if flag else (profile, "a camera", 300))


def test_cmyk_goes_through_its_profile(data, qpass):
    with Image.open(data / "formats" / "cmyk_swop_icc.jpg") as image:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(image.info["icc_profile"]))
        expected = np.array(ImageCms.profileToProfile(image, profile, ImageCms.createProfile("sRGB"), outputMode="RGB"))
    assert "CMYK" in qpass("compress --psnr 55 -o a.png", data / "formats" / "cmyk_swop_icc.jpg").err
    assert psnr(expected, pixels_of("a.png")) > 45


def test_cmyk_without_a_profile_and_several_frames(qpass, photo):
    image = Image.fromarray(photo)
    image.convert("CMYK").save("cmyk.tif")
    image.save("frames.tif", save_all=True, append_images=[image.rotate(180)])
    for name, notice in (("cmyk", "CMYK"), ("frames", "first")):
        assert notice in qpass(f"compress {LOSSLESS} {name}.tif --format bmp").err
        np.testing.assert_array_equal(pixels_of(f"{name}.recon.bmp"), photo)


def test_one_bit_stays_grey(qpass, save, photo):
    save("a.png", photo[..., 0] > 128)
    qpass(f"compress {LOSSLESS} a.png")
    np.testing.assert_array_equal(pixels_of("a.recon.png"), (photo[..., 0] > 128) * np.uint8(255), strict=True)


def test_a_lossy_output_is_scored_as_written(qpass, save, photo):
    save("a.png", np.dstack([photo, photo[..., 0] | 1]))
    ran = qpass("compress a.png --rank 60 -o b.jpg --json")
    assert "without the alpha" in ran.err
    assert ran.record["psnr_db"] == pytest.approx(psnr(photo, pixels_of("b.jpg")))


def test_heic(qpass, photo, tmp_path, monkeypatch):
    pytest.importorskip("pillow_heif").from_pillow(Image.fromarray(photo)).save("a.heic", quality=95)
    qpass("compress a.heic")
    assert psnr(photo, decompress((tmp_path / "a.qpass").read_bytes())) > 30
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert "pip install" in qpass("compress a.heic --force", status=1).err


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "gif", "ppm", "jp2", "avif"])
def test_a_truncated_image_gets_one_line(qpass, save, suffix):
    path = save(f"a.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    (line,) = qpass(f"compress a.{suffix}", status=1).err.splitlines()
    assert f"a.{suffix}" in line and "damaged" in line


def test_the_pixel_limit_is_applied_to_the_header(qpass, tmp_path):
    (tmp_path / "a.ppm").write_bytes(b"P6 20000 20000 255\n")
    assert "--max-pixels" in qpass("compress a.ppm", status=1).err
