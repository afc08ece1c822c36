from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from moving import COPY, frames_of, peak_memory, save_frames, with_ball
from PIL import Image

from qpass_cli import QpassError
from qpass_cli.imaging import limits
from qpass_cli.imaging.sequences.arguments import as_frames, chosen_frames
from qpass_cli.imaging.sequences.frames import Outline
from qpass_cli.imaging.sequences.timing import Ticker
from qpass_cli.parsing.selection import parse_selection

DURATIONS = [20, 500, 40, 70, 30]


@pytest.fixture
def drawing(photo):
    """Few enough colours for a GIF, with a hole that moves."""
    frames = with_ball(np.dstack([photo[:40, :60] // 64 * 80, np.full((40, 60), 255, np.uint8)]))
    for index, frame in enumerate(frames):
        frame[25:35, 5 * index : 5 * index + 10] = 0
    return frames


def shown(frames):
    return frames * (frames[..., 3:] > 0)


@pytest.mark.parametrize("plays", [0, 1, 3])
@pytest.mark.parametrize("suffix", ["png", "gif", "webp", "avif"])
def test_frames_durations_loops_and_alpha_are_kept(qpass, drawing, suffix, plays):
    save_frames("a.png", drawing, duration=DURATIONS, loop=plays)
    assert qpass(f"{COPY} a.png -o b.{suffix} --json").record["frames"] == 5
    pixels, durations = frames_of(f"b.{suffix}", "RGBA")
    assert durations == DURATIONS
    assert np.abs(shown(pixels).astype(int) - drawing).mean() <= (3 if suffix == "avif" else 0)
    again = as_frames(f"b.{suffix}")
    assert (again.outline.plays, [frame.duration * 1000 for frame in again]) == (plays, DURATIONS)
    np.testing.assert_array_equal(shown(again.to_array()), shown(pixels))
    if suffix == "gif":  # It counts the repeats.
        assert Image.open("b.gif").info.get("loop") == {0: 0, 1: None, 3: 2}[plays]


def test_real_animations_are_composited_as_pillow_does(data):
    paths = [path for path in (data / "frames" / "files").iterdir() if not path.suffix.startswith(".tif")]
    assert paths
    for path in paths:
        ours = [np.array(Image.fromarray(one.to_array()).convert("RGBA")) for one in as_frames(path).pictures()]
        np.testing.assert_array_equal(shown(np.stack(ours)), shown(frames_of(path, "RGBA")[0]), path.name)


@pytest.mark.parametrize("count", [2, 3])
def test_a_default_image_is_no_frame(qpass, photo, count):
    path = save_frames("a.png", frames := with_ball(photo, count), default_image=True)
    for given in (path, Image.open(path)):
        np.testing.assert_array_equal(as_frames(given).to_array(), frames[1:])
        np.testing.assert_array_equal(chosen_frames(given, "first").to_array(), frames[1:2])
    qpass(f"{COPY} a.png --frames first -o b.png")
    np.testing.assert_array_equal(Image.open("b.png"), frames[1])


@pytest.mark.parametrize("chosen", ["all", "first"])
def test_a_webp_with_no_alpha_flag_is_clear_where_nothing_is_drawn(qpass, chosen):
    frames = with_ball(np.zeros((32, 48, 4), np.uint8), 3, step=10)
    assert Image.open(save_frames("a.webp", frames, lossless=True)).mode == "RGB"
    qpass(f"{COPY} a.webp --frames {chosen} -o b.png")
    np.testing.assert_array_equal(frames_of("b.png", "RGBA")[0], frames[: 3 if chosen == "all" else 1])


def test_short_delays_stay_as_they_were_between_animations(qpass, drawing):
    save_frames("a.gif", drawing, duration=[10, 0, 20, 10, 30])
    qpass(f"{COPY} a.gif -o b.webp"), qpass(f"{COPY} b.webp -o c.gif")
    assert frames_of("c.gif")[1] == [10, 0, 20, 10, 30]


def test_pages_may_differ(qpass, photo):
    pages = [photo, photo[:30, :20, 0] * np.uint16(257), photo[:10, :50, 1] / np.float32(255)]
    with tifffile.TiffWriter("a.tif") as writer:
        for page in pages:
            writer.write(page)
    assert "--format tif keeps them all" in qpass(f"{COPY} a.tif").err
    np.testing.assert_array_equal(Image.open("a.inpainted.png"), photo)
    qpass("compress a.tif --psnr 200 --no-preview")
    for line in (f"{COPY} a.tif", "decompress a.qpass --force"):
        qpass(f"{line} -o b.tif")
        with tifffile.TiffFile("b.tif") as file:
            for page, expected in zip(file.pages, pages, strict=True):
                np.testing.assert_array_equal(page.asarray(), expected, strict=True)


def test_levels_thumbnails_and_second_views_are_no_frames(tmp_path, photo):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(photo, subifds=1)
        writer.write(photo[::2, ::2], subfiletype=1)
        writer.write(photo[::8, ::8], subfiletype=1)
    save_frames(tmp_path / "b.mpo", with_ball(photo, 2))
    assert as_frames(tmp_path / "a.tif").count == 1
    views = as_frames(tmp_path / "b.mpo")
    assert views.count == 1
    with pytest.warns(match="only the first"):
        views.notices.give()


@pytest.mark.parametrize("suffix", ["png", "gif", "webp", "avif", "tif"])
def test_a_cut_off_file_gets_one_line_and_no_output(qpass, photo, suffix):
    whole = save_frames(Path(f"a.{suffix}"), np.stack([np.roll(photo, 9 * t, 1) for t in range(5)])).read_bytes()
    for share in (0.3, 0.55, 0.9):
        Path(f"a.{suffix}").write_bytes(whole[: int(share * len(whole))])
        for command in (COPY, "compress --lossless"):
            error = qpass(f"{command} a.{suffix} -o out/", status=1).err
            assert len(error.splitlines()) == 1 and f"a.{suffix}" in error and not list(Path().glob("out/*"))


def test_a_gif_that_is_cut_in_its_second_frame_is_not_taken_for_a_still(tmp_path, photo):
    whole = save_frames(tmp_path / "a.gif", np.stack([photo, photo[::-1]])).read_bytes()
    with pytest.warns(match="2 frames; only the first"):
        chosen_frames(whole[:-200], "first").notices.give()


def test_limits(qpass, photo, monkeypatch):
    save_frames("a.gif", with_ball(photo[:20, :100], 50, step=1))
    assert "raise --max-pixels" in qpass(f"{COPY} a.gif --max-pixels 2000", status=1).err
    monkeypatch.setattr(limits, "MOST_FRAMES", 10)
    assert "over 10 frames" in qpass(f"{COPY} a.gif", status=1).err
    assert qpass(f"{COPY} a.gif --frames first --json").record["frames"] == 1


def test_choosing_frames(qpass, photo):
    save_frames("a.png", frames := with_ball(photo), duration=DURATIONS)
    qpass(f"{COPY} a.png --frames 1:4 -o b.png")
    pixels, durations = frames_of("b.png")
    assert np.array_equal(pixels, frames[1:4]) and durations == DURATIONS[1:4]
    assert len(qpass(f"{COPY} a.png --frames first --json").record["notices"]) == 1
    assert "only the first is used, since a .jpg file holds one" in qpass(f"{COPY} a.png -o b.jpg").err
    assert "no frame 9" in qpass(f"{COPY} a.png --frames 9:", status=1).err
    assert "A:B" in qpass(f"{COPY} a.png --frames 3", status=2).err


@pytest.mark.parametrize("text", ["", "3:3", "4:2", "-1:", "1:2:3", "last", None, slice(0, 4, 2)])
def test_wrong_selections(text):
    with pytest.raises(QpassError, match="all, first, or A:B"):
        parse_selection(text)


@pytest.mark.parametrize(
    ("line", "few", "more"),
    [
        ("denoise --sigma 5 --effort fast -o b.webp", 12, 20),
        ("compress --lossless", 20, 50),
        ("inpaint --box 3,3,4,4 --iterations 1", 8, 12),
    ],
)
def test_memory_does_not_grow_with_the_frames(qpass, rng, monkeypatch, line, few, more):
    monkeypatch.setattr("qpass_cli.restoration.inpainting.clip._REACH", 2)  # So that a few frames fill its window.

    def run(count):
        tifffile.imwrite("a.tif", rng.integers(100, 108, (count, 96, 96, 3), np.uint8), photometric="rgb")
        return lambda: qpass(f"{line} a.tif --force -j 1")

    run(2)()  # The first run also imports, which is slow to trace.
    growth = peak_memory(run(few + more)) - peak_memory(run(few))
    assert growth < 0.5 * more * 96 * 96 * 3 + (1 << 20) * line.startswith("compress")


def test_times_do_not_drift():
    ticks = Ticker(100, Outline(90))
    assert sum(ticks(Fraction(1, 30)) for _ in range(90)) == 300
