"""`qpass svd` on ordinary matrices and frames, and the approximation and modes that it gives back."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from scipy import io, sparse

from qpass_cli import Factors, open_matrix, svd


@pytest.fixture
def table(rng):
    return rng.standard_normal((60, 3)) @ rng.standard_normal((3, 40))


@pytest.fixture
def clip(rng):
    """Eight colour frames: a background, and a pattern that waxes and wanes."""
    pattern = np.zeros((16, 24, 3), int)
    pattern[4:8, 6:12] = (6, 0, -3)
    return (rng.integers(80, 170, (16, 24, 3)) + np.arange(-4, 4)[:, None, None, None] * pattern).astype(np.uint8)


def frames_of(path):
    with Image.open(path) as file:
        return np.array([np.asarray(frame) for frame in ImageSequence.Iterator(file)])


@pytest.mark.parametrize("name", ["x.npy", "x.csv", "x.npz", "x.mtx", "x.mat", "x.h5", "complex.npy", "cube.npy"])
def test_any_file_is_factored_and_comes_back(qpass, table, name):
    x = {"complex.npy": table * (1 + 2j), "cube.npy": table.reshape(60, 5, 8)}.get(name, table)
    if name == "x.h5":
        with pytest.importorskip("h5py").File(name, "w") as file:
            file["x"] = x
    else:
        writers = {
            ".npy": lambda: np.save(name, x),
            ".csv": lambda: np.savetxt(name, x, delimiter=";", header=";".join("ab" * 20), comments=""),
            ".npz": lambda: sparse.save_npz(name, sparse.csr_array(x)),
            ".mtx": lambda: io.mmwrite(name, sparse.coo_array(x)),
            ".mat": lambda: io.savemat(name, {"x": x}),
        }
        writers[Path(name).suffix]()
    record = qpass(f"svd {name} --rank 3 --memory 20kB -o f.npz --reconstruct back.npy --json").record
    assert (record["algebra"], record["rows"], record["columns"]) == (
        "complex" if "complex" in name else "real",
        60,
        40,
    )
    factors = Factors.load("f.npz")
    np.testing.assert_allclose(factors.s, np.linalg.svd(x.reshape(60, 40), compute_uv=False)[:3])
    np.testing.assert_allclose(factors.reconstruct(), x, atol=1e-9)
    np.testing.assert_allclose(np.load("back.npy"), x, atol=1e-9)


@pytest.mark.parametrize("components", [3, 4])
def test_three_or_four_last_values_are_quaternions_unless_told(qpass, rng, components):
    np.save("x.npy", x := rng.standard_normal((12, 9, components)) + 5)
    for option, shape in (("", (9, 9, 4)), ("--algebra real", (9 * components, 9))):
        qpass(f"svd x.npy --rank 9 --center --memory 6kB --reconstruct back.npy --force {option}")
        factors = Factors.load("x.factors.npz")
        assert factors.v.shape == shape
        np.testing.assert_allclose(np.load("back.npy"), factors.reconstruct(like_source=True), atol=1e-9)
        assert np.load("back.npy").shape == x.shape


def test_a_grey_stack_names_the_real_algebra(qpass, clip):
    tifffile.imwrite("s.tif", grey := clip[..., 0] * np.uint16(200), photometric="minisblack")
    expected = np.linalg.svd(grey.reshape(8, -1).astype(float), compute_uv=False)[:2]
    for option, factor in (("", np.sqrt(3)), ("--algebra real", 1)):
        ran = qpass(f"svd s.tif --rank 2 --reconstruct back.tif --force {option}")
        assert ("--algebra real" in ran.err) == (not option)
        np.testing.assert_allclose(np.load("s.factors.npz")["s"], factor * expected, rtol=1e-4)
        np.testing.assert_array_equal(tifffile.imread("back.tif"), grey)
    np.testing.assert_allclose(svd(open_matrix("s.tif"), 2).reconstruct(), grey, atol=0.1)


@pytest.mark.parametrize("algebra", ["quaternion", "real"])
def test_frames_come_back_with_their_durations_and_modes(qpass, clip, algebra):
    first, *others = map(Image.fromarray, clip)
    first.save("in.png", save_all=True, append_images=others, duration=list(range(100, 180, 10)))
    qpass(f"svd in.png --rank 1 --center --algebra {algebra} --reconstruct back.png --modes modes")
    np.testing.assert_array_equal(frames_of("back.png"), clip)
    with Image.open("back.png") as back:
        assert [frame.info["duration"] for frame in ImageSequence.Iterator(back)] == list(range(100, 180, 10))
    assert sorted(path.name for path in Path("modes").iterdir()) == ["in.mode1.png", "in.rowmean.png"]
    np.testing.assert_allclose(frames_of("modes/in.rowmean.png")[0], clip.mean(axis=0), atol=0.51)
    mode = frames_of("modes/in.mode1.png")[0] - 128.0
    assert not mode[10:].any() and np.allclose(mode[5, 7] * np.sign(mode[5, 7, 0]), (127, 0, -63.5), atol=1)


def test_a_folder_gets_a_file_for_each_frame(qpass, clip):
    np.save("x.npy", clip), np.save("floats.npy", clip[..., 0] - 100.0)
    qpass("svd x.npy --rank 2 --reconstruct out/"), qpass("svd floats.npy --rank 2 --reconstruct out/")
    np.testing.assert_array_equal([frames_of(f"out/x.{index}.lowrank.png")[0] for index in range(8)], clip)
    np.testing.assert_allclose(tifffile.imread("out/floats.7.lowrank.tif"), clip[7, ..., 0] - 100.0, atol=1e-6)
    assert "exists" in qpass("svd x.npy --rank 1 --reconstruct out/ -o other.npz", status=1).err


@pytest.mark.parametrize(("offset", "unit"), [(280, 1), (0, 1e-6)])
def test_data_in_any_unit_spans_black_to_white(qpass, clip, offset, unit):
    np.save("x.npy", offset + unit * clip[..., 0] / 100)
    qpass("svd x.npy --rank 1 --center --modes . --reconstruct back.gif")
    assert np.ptp(frames_of("x.rowmean.png")) == 65535
    with Image.open("back.gif") as back:
        assert np.ptp(np.asarray(back.convert("L"))) > 150


def test_a_video_comes_back_as_one(qpass, clip):
    av = pytest.importorskip("av")
    np.save("x.npy", np.repeat(clip[:, :1, :1], 32, 1).repeat(48, 2) + np.arange(8, dtype="u1")[:, None, None, None])
    qpass("svd x.npy --rank 2 --reconstruct a.mp4"), qpass("svd a.mp4 --rank 2 --center --reconstruct b.mp4")
    with av.open("b.mp4") as video:
        back = np.array([frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)])
    np.testing.assert_allclose(back, np.load("x.npy"), atol=6)


def test_the_approximation_is_never_whole_in_memory(qpass):
    np.save("x.npy", np.ones((3000, 1000), np.float32))
    qpass("svd x.npy --rank 1 -o first.npz")  # This loads the modules.
    tracemalloc.start()
    qpass("svd x.npy --rank 1 --memory 1MB --reconstruct back.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6 and np.allclose(np.load("back.npy"), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "words", "status"),
    [
        ("x.npy -o modes.png", "--modes", 2),
        ("x.npy --reconstruct back.xyz", "unknown format", 2),
        ("x.npy --reconstruct x.npy --force", "is an input", 2),
        ("x.npy --modes modes.png", "give a folder", 2),
        ("x.npy --modes modes", "not pictures", 1),
        ("x.npy --algebra quaternion", "--algebra real", 1),
        ("z.npy --algebra real", "--algebra complex", 1),
        ("z.npy --reconstruct back.png", ".npy file", 1),
        ("clip.npy --reconstruct back.jpg", "cannot hold 8 frames", 1),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_pass(qpass, table, clip, options, words, status):
    np.save("x.npy", table), np.save("z.npy", table * 1j), np.save("clip.npy", clip)
    assert words in qpass(f"svd --rank 2 {options}", status=status).err
    assert len(list(Path().iterdir())) == 3
