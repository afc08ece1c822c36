import io

import imageio.v3 as iio
import numpy as np
import pytest
import reference_decoder
from conftest import pixels_of
from PIL import Image, ImageDraw

import qpass_cli.pillow  # noqa: F401
from qpass_cli import QpassError, QpassWarning, compress, decompress, info, psnr
from qpass_cli.codec.coders.legacy import bands, encoder, stream
from qpass_cli.codec.entropy import tokens
from qpass_cli.codec.entropy.range_coder import Reader, Writer
from qpass_cli.codec.transform import painting
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.method import choose_method
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.runtime.threads import limit_threads

pytestmark = pytest.mark.filterwarnings("ignore:.*older block coder")

LAYOUTS = ["patches", "whole"]


def drawing(kind):
    if kind == "noise":
        return np.random.default_rng(0).integers(0, 256, (70, 90, 3), np.uint8)
    image = Image.new("RGB", (150, 100), (250, 40, 90) if kind == "flat" else "white")
    pen = ImageDraw.Draw(image)
    if kind == "screenshot":
        pen.rectangle((0, 0, 150, 20), "navy")
        pen.multiline_text((4, 24), "File  Edit  View\nqpass compress\n0123456789", "black")
    if kind == "lines":
        for x in range(-100, 150, 7):
            pen.line((x, 0, x + 70, 100), "black")
    return np.array(image)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("target", [24, 33.3, 42])
def test_a_psnr_target_is_met_closely(photo, layout, target):
    assert target <= psnr(photo, decompress(compress(photo, psnr=target, layout=layout))) <= target + 0.15


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("target", [0.6, 1.5, 4])
def test_a_size_target_is_met_closely(photo, layout, target):
    assert 0.97 * target <= 8 * len(compress(photo, bpp=target, layout=layout)) / photo[..., 0].size <= target


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_impossible_size_names_one_that_works(photo, layout):
    with pytest.raises(QpassError, match="cannot be reached") as caught:
        compress(photo, bpp=0.001, layout=layout)
    suggested = float(str(caught.value).split("ask for ")[1].split()[0])
    assert info(compress(photo, bpp=suggested, layout=layout))["bpp"] <= suggested


def test_the_default_is_patches(photo):
    assert info(compress(photo))["layout"] == "patches"


def test_files_are_far_smaller_than_jpeg(astronaut):
    jpeg = io.BytesIO()
    Image.fromarray(astronaut).save(jpeg, "JPEG", quality=50, optimize=True)
    assert len(compress(astronaut, psnr=psnr(astronaut, pixels_of(jpeg)))) < 0.6 * len(jpeg.getvalue())


@pytest.mark.parametrize("rank", [1, 8, 30, 80])
def test_quantising_factors_loses_at_most_a_tenth_of_a_db(photo, rank):
    factors = factorise(ArraySource(photo), rank, choose_method(), 0)  # qsvd would widen a sketch of rank 80.
    unquantised = np.rint(factors.reconstruct()[..., 1:]).clip(0, 255).astype(np.uint8)
    assert psnr(photo, decompress(compress(photo, rank=rank))) >= psnr(photo, unquantised) - 0.1


def test_kodak_at_rank_30_fits_in_90_kb(data):
    assert max(len(compress(pixels_of(path), rank=30)) for path in (data / "kodak").glob("*.png")) <= 90_000


def test_grey_is_as_good_as_the_real_svd(photo):
    grey = photo[..., 1]
    u, s, vt = np.linalg.svd(grey.astype(float))
    best = np.rint((u[:, :10] * s[:10]) @ vt[:10]).clip(0, 255).astype(np.uint8)
    assert psnr(grey, decompress(compress(grey, rank=10, algorithm="exact"))) == pytest.approx(
        psnr(grey, best), abs=0.11
    )


def test_too_high_a_rank_is_lowered(photo):
    with pytest.warns(QpassWarning, match="using 9"):
        assert info(compress(photo[:9], rank=500))["rank"] == 9


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (1, 70, 4), (45, 1, 2), (33, 31, 3)])
def test_any_size_depth_and_alpha(shape, dtype, rng):
    image = rng.integers(0, np.iinfo(dtype).max + 1, shape, dtype)
    for lossless in (compress(image, rank=min(shape[:2])), compress(image, psnr=200), compress(image, lossless=True)):
        np.testing.assert_array_equal(decompress(lossless), image, strict=True)
    for lossy in (compress(image, psnr=15), compress(image, quality=10)):
        assert decompress(lossy).shape == image.shape
        if image.shape[-1] in (2, 4):
            np.testing.assert_array_equal(decompress(lossy)[..., -1], image[..., -1])


def test_floats_keep_their_range(photo):
    image = photo.astype(np.float32) / 50 - 1
    decoded = decompress(compress(image, psnr=50))
    assert decoded.dtype == np.float32
    assert 49.99 < psnr(image, decoded, peak=float(np.ptp(image))) < 50.2


@pytest.mark.parametrize("kind", ["screenshot", "lines", "flat", "noise"])
def test_images_that_are_not_photos(kind):
    image = drawing(kind)
    assert psnr(image, decompress(compress(image, psnr=38))) >= 38
    assert info(compress(image, bpp=0.5))["bpp"] <= 0.5


def test_the_learned_basis_is_kept_where_it_pays():
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:256, :256]
    strokes = rng.normal(0, 40, (32, 32)).repeat(8, 0).repeat(8, 1) * np.sin((x % 8 + y % 8) * 0.9)
    image = np.dstack([128 + strokes] * 3).clip(0, 255).astype(np.uint8)
    learned, fixed = compress(image, psnr=36, passes=3), compress(image, psnr=36, layout="patches", rank=0)
    assert info(learned)["rank"] > 0 == info(fixed)["rank"]
    assert len(learned) < 0.97 * len(fixed)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("algorithm", "passes"), [("subspace", 2), ("krylov", 5), ("fused", 1)])
def test_the_passes_are_those_of_the_factorisation(photo, layout, algorithm, passes):
    stored = info(compress(photo, psnr=28, layout=layout, algorithm=algorithm, passes=passes))
    assert (stored["algorithm"], stored["passes"]) == (algorithm, passes)


def test_strips_leave_no_trace_and_threads_change_nothing(astronaut, monkeypatch):
    image = astronaut[:300, :200]
    in_one = decompress(compress(image, psnr=30, layout="patches", rank=3))
    monkeypatch.setattr(stream, "_STRIP_PIXELS", 1)
    monkeypatch.setattr(encoder, "_CACHED_SAMPLES", 50_000)
    monkeypatch.setattr(painting, "_CACHED_PIXELS", 1)
    data = compress(image, psnr=30, layout="patches", rank=3)
    assert psnr(in_one, decompress(data)) > 42
    with limit_threads(1):
        assert compress(image, psnr=30, layout="patches", rank=3) == data


@pytest.mark.parametrize("seed", range(12))
def test_a_decoder_written_from_the_specification_agrees(astronaut, seed):
    rng = np.random.default_rng(seed)
    top, left, height, width = *rng.integers(0, 400, 2), *rng.integers(8, 80, 2)
    image = astronaut[top : top + height, left : left + width, : rng.choice([1, 2, 3, 3])]
    image = image * np.uint16(257) if seed % 3 == 0 else image
    options = {"rank": 3} if seed < 3 else {"layout": "patches", "rank": seed - 3, "psnr": rng.uniform(28, 70)}
    data = compress(image, **options)
    assert np.abs(reference_decoder.decode(data) - np.atleast_3d(decompress(data))).max() <= 1


@pytest.mark.parametrize("seed", range(5))
def test_numbers_of_any_size_survive_the_coder(seed):
    rng = np.random.default_rng(seed)
    values = (rng.integers(-(2**29), 2**29, 500) >> rng.integers(0, 30, 500)).astype(np.int32)
    writer = Writer()
    tokens.code_list(writer, values)
    reader = Reader(writer.finish())
    np.testing.assert_array_equal(tokens.code_list(reader, np.zeros_like(values)), values)


def test_contexts_cannot_overflow():
    cells_in_term = [len(steps) * 4**feature for feature, steps in bands._TERMS] + [4]
    assert (bands._WEIGHTS.astype(int) @ cells_in_term).max() * int(bands._MAGNITUDE_OF_TOKEN.max()) < 2**16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psnr": 30, "bpp": 1}, "only one"),
        ({"rank": 5, "psnr": 30}, "already sets"),
        ({"rank": 0}, "not 0"),
        ({"quality": 70, "lossless": True}, "only one"),
        ({"quality": 101}, "0 to 100"),
        ({"size": "big"}, "such as 200k"),
        ({"size": "x%"}, "such as 200k"),
        ({"size": "25%"}, "share of an input file"),
        ({"size": 20}, "20 bytes cannot be reached"),
        ({"tune": "eye"}, "aim of size and bpp"),
        ({"layout": "whole", "quality": 50}, "aim at PSNR"),
        ({"psnr": float("nan")}, "not nan"),
        ({"layout": "tiles"}, "'tiles'"),
    ],
)
def test_bad_options(photo, options, message):
    with pytest.raises(QpassError, match=message):
        compress(photo, **options)


def test_pillow_and_imageio(photo, tmp_path):
    path = tmp_path / "a.qpass"
    Image.fromarray(photo).save(path, psnr=36, dpi=(300, 300), icc_profile=b"profile")
    with Image.open(path) as image:
        assert (image.format, image.mode, image.size) == ("QPASS", "RGB", (125, 93))
        assert image.info == {"dpi": (300, 300), "icc_profile": b"profile"}
        assert 36 <= psnr(photo, np.array(image)) <= 36.15
    np.testing.assert_array_equal(iio.imread(path), decompress(path.read_bytes()))
    iio.imwrite(path, photo, rank=4)
    assert info(path.read_bytes())["rank"] == 4
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(OSError, match="truncated"):
        Image.open(path)


@pytest.mark.parametrize("mode", ["L", "LA", "RGBA", "I;16"])
def test_pillow_modes(photo, mode):
    image, stored = Image.fromarray(photo).convert("L").convert(mode), io.BytesIO()
    image.save(stored, "QPASS", psnr=200)
    np.testing.assert_array_equal(pixels_of(stored), np.array(image), strict=True)


def test_the_decoders_smoothing_saves_bytes(astronaut, monkeypatch):
    smoothed = len(compress(astronaut, psnr=30, passes=3))
    monkeypatch.setattr(encoder, "_LEAST_SMOOTHING_GAIN", 1)
    assert smoothed < 0.99 * len(compress(astronaut, psnr=30, passes=3))
