"""Sequences on their way between the commands and the files."""

import errno
import io
import os
import signal
import struct
import subprocess
import sys
import tempfile
import time
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from moving import peak_memory
from PIL import Image, ImageSequence

import qpass_cli
from qpass_cli import QpassError, QpassWarning

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, limits or permissions")


def noise(count, height=48, width=64):
    return np.random.default_rng(0).integers(0, 256, (count, height, width, 3), np.uint8)


@pytest.fixture
def folder(save):
    return [save(f"fr/f{index}.png", frame) for index, frame in enumerate(noise(3))]


def write_video(name, frames, codec="libx264", **options):
    with pytest.importorskip("av").open(name, "w", options=options) as output:
        stream = output.add_stream(codec, rate=10)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], "yuv420p"
        for frame in frames:
            output.mux(stream.encode(sys.modules["av"].VideoFrame.from_ndarray(frame, "rgb24")))
        output.mux(stream.encode())


@pytest.mark.parametrize("dtype", ["float32", "int16"])
@pytest.mark.parametrize(
    "command", ["denoise --effort fast", "superres --scale 2 --effort fast", "inpaint --box 68,26,2,2"]
)
def test_a_flash_is_not_clipped_to_the_range_of_another_frame(qpass, rng, dtype, command):
    stack = (np.tile(np.linspace(-200, 600, 96), (48, 1)) + rng.normal(0, 8, (4, 48, 96))).clip(0)
    stack[2, 20:32, 60:72] += 1500
    tifffile.imwrite("s.tif", stack.astype(dtype), photometric="minisblack")
    qpass(f"{command} s.tif -o o.tif")
    step = len(page := tifffile.imread("o.tif", key=2)) // 48
    assert page[::step, ::step][22:30, 62:70].mean() == pytest.approx(stack[2, 22:30, 62:70].mean(), rel=0.01)


@pytest.mark.parametrize("command", ["denoise --sequence --rank 4", "decompress"])
def test_floats_get_one_white_in_a_format_of_integers(qpass, command):
    frames = np.ones((3, 32, 32), np.float32)
    frames[:, 4, 4] = 2, 8, 3
    if command == "decompress":
        Path("fl").write_bytes(qpass_cli.compress(frames, lossless=True, frames="all"))
    else:
        Path("fl").mkdir()
        for index, frame in enumerate(frames):
            tifffile.imwrite(f"fl/{index}.tif", frame)
    assert len(qpass(f"{command} fl -o fl.png --json").record["notices"]) <= 2
    with Image.open("fl.png") as image:
        assert [np.median(frame) for frame in ImageSequence.Iterator(image)] == pytest.approx([65535 / 8] * 3, abs=1)


def test_a_float_stack_gives_no_notice_for_each_frame(qpass, rng):
    tifffile.imwrite("s.tif", rng.normal(500, 30, (50, 16, 16)).astype("f4"), photometric="minisblack")
    assert len(qpass("svd s.tif --rank 2 --json").record.get("notices", ())) <= 1


def two_channels(rng, times):
    """Write a stack whose channels differ by less than the noise, so that only its axes tell them apart."""
    ground = np.tile(np.linspace(300, 900, 96), (64, 1))
    noisy = np.stack([ground, ground + 12]) + rng.normal(0, 25, (times, 2, 64, 96))
    tifffile.imwrite("s.tif", noisy.astype(np.uint16), imagej=True, metadata={"axes": "TCYX"})


def test_chosen_frames_keep_their_channels_apart(qpass, rng):
    two_channels(rng, 5)
    qpass("denoise s.tif --frames 0:8 --effort fast -o o.tif")
    pages = tifffile.imread("o.tif").astype(float)
    assert pages.shape == (4, 2, 64, 96)
    assert (pages[:, 1] - pages[:, 0]).mean() == pytest.approx(12, abs=2)


def test_merge_keeps_channels_apart(qpass, rng):
    two_channels(rng, 5)
    assert qpass("merge s.tif --no-align -o o.tif --masks m/ --json").record["frames"] == 10
    first, second = tifffile.imread("o.tif").astype(float)
    assert (second - first).mean() == pytest.approx(12, abs=2)
    assert "cannot hold these 2 pictures" in qpass("merge s.tif --no-align -o o.jpg", status=1).err


def test_merge_keeps_the_light_of_stars(rng):
    sky = np.full((96, 96), 0.01, np.float32)
    sky[20:22, 30:32] = sky[60:62, 70:72] = 40
    merged = qpass_cli.merge((sky + rng.normal(0, 0.004, (4, 96, 96))).astype(np.float32), align=False)
    np.testing.assert_allclose(merged[sky > 1], 40, rtol=0.01)


def test_merge_says_when_it_cannot_align():
    with pytest.warns(QpassWarning, match="too small or too plain to be aligned"):
        qpass_cli.merge(np.full((3, 40, 60, 3), 90, np.uint8))


def test_svd_never_replaces_a_frame(qpass, folder):
    before = folder[1].read_bytes()
    qpass("svd fr --rank 2 -o fr/f1.png --force", status=2)
    assert "is an input" in qpass("svd fr --rank 2 --force -o", os.link(folder[1], "a.npz") or "a.npz", status=2).err
    assert folder[1].read_bytes() == before


def test_a_folder_is_the_same_frames_to_every_reader(qpass, folder, save):
    save("fr/f0.denoised.png", noise(1)[0])
    save("fr/.hidden.png", noise(1)[0])
    assert qpass("svd fr --rank 1 --json").record["rows"] == 3
    assert qpass_cli.info(qpass_cli.compress("fr", lossless=True, frames="all"))["frames"] == 3


@on_posix
def test_factors_of_private_frames_are_private(qpass, folder):
    folder[2].chmod(0o600)
    qpass("svd fr --rank 3")
    assert not Path("fr.factors.npz").stat().st_mode & 0o044


def test_svd_of_a_clip_keeps_to_its_memory(qpass):
    tifffile.imwrite("s.tif", noise(200, 128, 192), photometric="rgb")
    small, large = (partial(qpass, f"svd s.tif --rank 2 --center --memory {size}MB --force") for size in (2, 26))
    small()  # The first run also imports, which is slow to trace.
    assert peak_memory(large) - peak_memory(small) < 1.25 * 24e6


@pytest.mark.parametrize("name", ["a.y4m", "a.ts", "a.mkv", "a.gif"])
def test_a_cut_off_file_never_passes_in_silence(qpass, name):
    frames = noise(12)
    if name == "a.gif":
        first, *others = map(Image.fromarray, frames)
        first.save(name, save_all=True, append_images=others, duration=80)
    else:
        write_video(
            name, frames, "rawvideo" if name == "a.y4m" else "libx264", **{"live": "1"} if name == "a.mkv" else {}
        )
    data = Path(name).read_bytes()
    assert "notices" not in qpass(f"superres {name} --scale 2 --pixel-art -o o.png --json").record
    if name == "a.gif":  # Cut between two frames, it is like the many good GIFs that lack their last byte.
        Path(name).write_bytes(data[: data.index(b"\0!\xf9\4", len(data) // 2) + 1])
        assert "may be cut short" in qpass(f"superres {name} --scale 2 --pixel-art").err
    for end in (len(data) * share // 20 for share in (11, 16, 19)):
        Path(name).write_bytes(data[:end])
        assert qpass(f"superres {name} --scale 2 --pixel-art -o cut.png --json", status=1).record["error"]
        assert not Path("cut.png").exists()


def test_a_container_over_the_sequence_limit_is_refused_before_any_frame():
    """It has 1,000 repeats of 5000 x 5000, and does not claim that they are uniform."""
    body = b"M" + struct.pack(">III??", 10, 1000, 0, False, False) + (b"F" + struct.pack(">IBII", 9, 0, 1, 10)) * 1000
    data = b"\x89QPASS\r\n" + struct.pack(">HQII4BII", 3, 42 + len(body), 5000, 5000, 3, 8, 2, 0, 0, 0) + body
    with pytest.raises(QpassError, match="1,000 frames have 25,000,000,000 pixels"):
        qpass_cli.decompress(data + struct.pack(">I", zlib.crc32(data)))


def test_files_that_are_one_sequence_make_one_video(qpass, folder):
    av = pytest.importorskip("av")
    record = qpass("denoise fr --sequence --rank 4 --format mp4 -o out/ --json").record
    assert record["outputs"] == [os.path.join("out", "fr.denoised.mp4")]
    with av.open(record["outputs"][0]) as video:
        assert len(list(video.decode())) == 3


def test_a_pattern_finds_videos(qpass):
    write_video("a.mp4", noise(3))
    assert qpass("superres *.mp4 --scale 2 --pixel-art --json").record["outputs"] == ["a.x2.mp4"]


def test_an_animation_that_announces_alpha_and_has_none_does_not_grow(qpass, photo):
    first, *others = (Image.fromarray(photo[:, 9 * k :][:, :90]) for k in range(4))
    first.save("a.webp", save_all=True, append_images=others, duration=100, quality=60)
    data = bytearray(Path("a.webp").read_bytes())
    data[20] |= 0x10
    Path("a.webp").write_bytes(data)
    assert qpass("compress a.webp --lossless -o a.qpass --json").record["bytes"] <= len(data) + 128
    qpass("decompress a.qpass -o back.webp")
    assert Path("back.webp").read_bytes() == data


@on_posix
def test_a_hangup_leaves_no_temporary_file(tmp_path):
    tifffile.imwrite(tmp_path / "s.tif", noise(200, 96, 128), photometric="rgb")
    (spool := tmp_path / "tmp").mkdir()
    process = subprocess.Popen(
        [sys.executable, "-m", "qpass_cli", "denoise", tmp_path / "s.tif", "--sigma", "10", "-q"],
        env=os.environ | {"TMPDIR": str(spool)},
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    while process.poll() is None and not list(spool.glob("*/*")):
        time.sleep(0.02)
    process.send_signal(signal.SIGHUP)
    assert process.wait(120) == 128 + signal.SIGHUP
    assert not list(spool.iterdir())


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("suffix", ["webm", "mp4", "png", "tif", "gif", "webp"])
def test_a_full_temporary_folder_is_named(qpass, folder, monkeypatch, suffix):
    pytest.importorskip("av")
    opener = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode="r", *more, **options: (
            opener(Path("/dev/full"), "r+b") if mode == "x+b" else opener(path, mode, *more, **options)
        ),
    )
    error = qpass(f"denoise fr --sequence --rank 4 -o o.{suffix}", status=1).err
    assert f"the temporary folder {tempfile.gettempdir()}: {os.strerror(errno.ENOSPC).lower()}" in error
    assert "TMPDIR" in error and not Path(f"o.{suffix}").exists()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"YUV4MPEG2 " + bytes(9000))))
    assert qpass("denoise - -o out/", status=1).err.endswith("a folder that has more\n")


@pytest.mark.parametrize("name", ["compress", "decompress", "info", "denoise"])
def test_the_library_explains_a_folder(tmp_path, name):
    with pytest.raises(QpassError, match="is a folder"):
        getattr(qpass_cli, name)(tmp_path)


@pytest.mark.parametrize("work", [qpass_cli.compress, lambda image: qpass_cli.superres(image, 2, pixel_art=True)])
def test_the_library_says_once_that_it_takes_only_the_first_frame(tmp_path, work):
    first, *others = map(Image.fromarray, noise(3))
    first.save(tmp_path / "a.png", save_all=True, append_images=others)
    with Image.open(tmp_path / "a.png") as animation:
        for given in (animation, [first, *others], [np.array(first), np.array(first)[:9], tmp_path / "a.png"]):
            with pytest.warns(QpassWarning) as caught:
                work(given)
            assert [str(warning.message) for warning in caught] == ["the file has 3 frames; only the first is used"]
