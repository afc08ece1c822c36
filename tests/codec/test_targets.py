import io

import numpy as np
import pytest
import reference_decoder
from conftest import pixels_of
from PIL import Image, ImageDraw

from qpass_cli import QpassWarning, compress, decompress, info, psnr
from qpass_cli.bench import eye, peers
from qpass_cli.codec.coders.blocks import encoder
from qpass_cli.codec.coders.lossless import stream
from qpass_cli.runtime.threads import limit_threads


@pytest.mark.parametrize("quality", [50, 70, 85])
@pytest.mark.parametrize("kind", ["colour", "grey", "16 bits"])
def test_quality_follows_ssimulacra2(astronaut, kind, quality):
    image = astronaut[:320, 96:416, 1:2] if kind == "grey" else astronaut[:320, 96:416]
    decoded = np.atleast_3d(
        decompress(compress(image * np.uint16(257) if kind == "16 bits" else image, quality=quality))
    )
    decoded = np.rint(decoded / 257).astype(np.uint8) if kind == "16 bits" else decoded
    assert eye.ssimulacra2(image, decoded) == pytest.approx(quality, abs=4)


def test_each_tune_wins_by_its_own_measure(astronaut):
    image = astronaut[:320, 96:416]
    files = [compress(image, size="6k"), compress(image, size=6000, tune="psnr")]
    assert all(5800 < len(data) <= 6000 for data in files)
    for_eye, for_psnr = map(decompress, files)
    assert psnr(image, for_psnr) > psnr(image, for_eye) + 0.5
    assert eye.ssimulacra2(image, for_eye) > eye.ssimulacra2(image, for_psnr) + 2
    assert compress(image, bpp=6000.5 * 8 / 320**2) == files[1]


def test_version_2_is_smaller_than_version_1(astronaut):
    with pytest.warns(QpassWarning, match="older block coder"):
        new, old = compress(astronaut, psnr=34), compress(astronaut, psnr=34, passes=3)
    assert (info(new)["version"], info(old)["version"]) == (2, 1) and len(new) < 0.93 * len(old)


def test_options_that_select_the_legacy_coder_say_so(qpass, save):
    save("a.png")
    assert "--passes" in qpass("compress a.png --psnr 36 --passes 3 --json -o b.qpass").record["notices"][0]
    assert "notices" not in qpass("compress a.png --psnr 36 --json -o c.qpass").record


@pytest.mark.parametrize("seed", range(12))
def test_a_decoder_written_from_the_specification_agrees(astronaut, seed, monkeypatch):
    monkeypatch.setattr(encoder, "_TWO_STRIPS", 4000)
    rng = np.random.default_rng(seed)
    top, left, height, width = *rng.integers(0, 300, 2), *rng.integers(8, 80, 2)
    image = astronaut[top : top + height, left : left + width, : rng.choice([1, 2, 3, 3])]
    image = image * np.uint16(256) + rng.integers(0, 256, image.shape, np.uint16) if seed % 4 == 0 else image
    options = [{"quality": rng.uniform(20, 85)}, {"psnr": 75 if seed == 4 else rng.uniform(28, 42)}, {"lossless": True}]
    data = compress(image, **options[seed % 3])
    assert np.abs(reference_decoder.decode(data) - np.atleast_3d(decompress(data))).max() <= (seed % 3 < 2)


@pytest.mark.parametrize("options", [{"quality": 60}, {"psnr": 32}, {"lossless": True}])
def test_strips_leave_no_trace_and_threads_change_nothing(astronaut, monkeypatch, options):
    image = astronaut[:300, :200]
    in_one = psnr(image, decompress(compress(image, **options)))
    monkeypatch.setattr(encoder, "_TWO_STRIPS", 1)
    monkeypatch.setattr(encoder, "_STRIP_PIXELS", 8000)
    monkeypatch.setattr(stream, "_STRIP_PIXELS", 8000)
    data = compress(image, **options)
    assert psnr(image, decompress(data)) == pytest.approx(in_one, abs=0.15)
    with limit_threads(1):
        assert compress(image, **options) == data


def test_lossless_is_smaller_than_webps(astronaut):
    assert len(compress(astronaut, lossless=True)) < 0.97 * len(peers.lossless_webp(astronaut))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("channels", [1, 4])
def test_floats_are_exact_too(rng, dtype, channels):
    image = np.squeeze(rng.standard_normal((9, 14, channels)).astype(dtype))
    data = compress(image, lossless=True)
    np.testing.assert_array_equal(decompress(data), image, strict=True)
    assert info(data)["alpha"] == (channels == 4)


@pytest.mark.parametrize("options", [{}, {"quality": 80}, {"size": "20k"}])
def test_a_screenshot_is_exact_where_that_is_smaller(options):
    page = Image.new("RGB", (300, 200), "white")
    ImageDraw.Draw(page).multiline_text((2, 2), "the quick brown fox jumps over the lazy dog, and again\n" * 14, "navy")
    data = compress(page, **options)
    assert info(data)["layout"] == "lossless"
    np.testing.assert_array_equal(decompress(data), np.array(page))


@pytest.mark.parametrize("options", [{"psnr": 36}, {"quality": 70}, {"psnr": 30, "layout": "whole"}])
def test_invisible_pixels_cost_nothing_and_count_for_nothing(qpass, save, photo, rng, options):
    seen = np.hypot(*np.ogrid[-46:47, -62:63]) < 30
    noise = rng.integers(0, 256, photo.shape, np.uint8)
    on_black, on_noise = (
        np.dstack([np.where(seen[..., None], photo, ground), seen * np.uint8(255)]) for ground in (0, noise)
    )
    data = compress(on_black, **options)
    assert data == compress(on_noise, **options)
    reached = psnr(photo[seen], decompress(data)[seen][:, :3])
    if "psnr" in options:
        assert reached == pytest.approx(options["psnr"] + 0.07, abs=0.08)
    else:
        assert reached > psnr(photo[seen], decompress(compress(photo, **options))[seen]) - 2
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    record = qpass(f"compress {flags} --json", save("a.png", on_noise)).record
    assert record["psnr_db"] == pytest.approx(reached) and record["ssim"] > 0.85
    np.testing.assert_array_equal(decompress(compress(on_noise, lossless=True)), on_noise)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        (np.uint16, 0, 4095),
        (np.uint16, 30000, 31000),
        (np.uint8, 0, 31),
        (np.float32, 0, 1e-6),
        (np.float64, 1e6, 1e6 + 1),
    ],
)
def test_a_sliver_of_the_range_is_not_flattened(photo, dtype, low, high):
    image = (low + photo / 255 * (high - low)).astype(dtype)
    assert psnr(image, decompress(compress(image)), peak=high - low) > 39.9


def test_a_result_larger_than_its_input(qpass, save, tmp_path):
    small = save("a.jpg", quality=20)
    assert "JPEG already" in qpass("compress a.jpg --psnr 40 -o b.qpass").err
    with pytest.warns(QpassWarning, match="as with size='70%'$"):
        compress(small, psnr=40)
    save("c.png")
    ran = qpass("compress a.jpg c.png --psnr 40 --skip-if-larger --json -j 1")
    assert [record.get("skipped") for record in ran.records] == [True, None] and "1 skipped as larger" in ran.err
    assert not list(tmp_path.glob("a.[qr]*"))


def test_a_size_in_percent(qpass, save, tmp_path):
    record = qpass("compress --size 10% --json", save("a.png")).record
    assert 0.095 < record["bytes"] / (tmp_path / "a.png").stat().st_size <= 0.1
    assert record["output_bytes"] == record["bytes"] + (tmp_path / "a.recon.png").stat().st_size


def test_pillow_takes_the_new_targets(photo):
    import qpass_cli.pillow  # noqa: F401

    Image.fromarray(photo).save(stored := io.BytesIO(), "QPASS", lossless=True)
    np.testing.assert_array_equal(pixels_of(stored), photo)
    Image.fromarray(photo).save(stored := io.BytesIO(), "QPASS", quality=60)
    assert stored.getvalue() == compress(photo, quality=60)
