import imageio.v2 as older
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import qpass_cli.imageio
import qpass_cli.pillow  # noqa: F401
from qpass_cli import FormatError, QpassError, decompress, info, psnr


def samples(rng, shape, dtype):
    return (
        rng.normal(0, 50, shape).astype(dtype) if dtype.startswith("f") else rng.integers(0, 30000, shape).astype(dtype)
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "f8"])
@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 3), (3, 9, 11), (3, 9, 11, 3)])
def test_every_depth_comes_back(tmp_path, rng, shape, dtype):
    given, is_batch = samples(rng, shape, dtype), shape[0] == 3
    iio.imwrite(path := tmp_path / "a.qpass", given, lossless=True)
    np.testing.assert_array_equal(iio.imread(path), given, strict=True)
    np.testing.assert_array_equal(list(iio.imiter(path)), given if is_batch else [given], strict=True)
    found = iio.improps(path)
    assert (found.shape, found.dtype, found.is_batch, found.n_images) == (
        shape,
        dtype,
        is_batch,
        3 if is_batch else None,
    )


def test_an_index_chooses_frames(rng):
    given = samples(rng, (3, 9, 11, 4), "u2")
    data = iio.imwrite("<bytes>", list(given), extension=".qpass", lossless=True)
    np.testing.assert_array_equal(iio.imread(data, index=-2, extension=".qpass"), given[1])
    np.testing.assert_array_equal(iio.imread(data, index=..., plugin="qpass"), given)
    assert iio.improps(data, index=2, plugin="qpass").shape == (9, 11, 4)
    assert iio.immeta(data, plugin="qpass") == info(data)
    with pytest.raises(IndexError, match="no frame 3"):
        iio.imread(data, index=3, plugin="qpass")


def test_the_keywords_of_compress_and_the_errors(tmp_path, photo):
    iio.imwrite(path := tmp_path / "a.qpass", deep := photo * np.uint16(257), psnr=36)
    assert 36 <= psnr(deep, decompress(path)) < 36.3
    assert iio.imread(path, index=...).shape == (1, *photo.shape)
    with pytest.raises(QpassError, match="raise max_pixels"):
        iio.imread(path, max_pixels=100)
    before = path.read_bytes()
    with pytest.raises(QpassError, match="quality"):
        iio.imwrite(path, photo, quality=200)
    assert path.read_bytes() == before
    path.write_bytes(before[:-9])
    with pytest.raises(FormatError, match="truncated"):
        iio.imread(path)


def test_other_formats_are_left_to_other_plugins(photo):
    np.testing.assert_array_equal(iio.imread(iio.imwrite("<bytes>", photo, extension=".png")), photo)


def test_frames_may_be_written_one_by_one_or_through_the_older_interface(tmp_path, rng):
    given, reused = samples(rng, (3, 9, 11), "u2"), np.empty((9, 11), "u2")
    with iio.imopen(tmp_path / "a.qpass", "w") as file, older.get_writer(tmp_path / "b.qpass", lossless=True) as writer:
        for reused[...] in given:
            file.write(reused, lossless=True)
            writer.append_data(reused)
    older.mimwrite(tmp_path / "c.qpass", list(given), lossless=True)
    for name in "abc":
        np.testing.assert_array_equal(iio.imread(tmp_path / f"{name}.qpass"), given, strict=True)
    narrow = iio.imwrite("<bytes>", given[..., :3], extension=".qpass", is_batch=True)
    assert iio.improps(narrow, plugin="qpass").n_images == 3


def test_both_plugins_reduce_a_picture_as_compress_does(tmp_path, photo):
    iio.imwrite(tmp_path / "a.qpass", photo, max_width=50)
    Image.fromarray(photo).save(tmp_path / "b.qpass", max_width=50)
    assert info(tmp_path / "a.qpass")["width"] == info(tmp_path / "b.qpass")["width"] == 50
