import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from conftest import command
from moving import COPY, frames_of, pan, save_frames
from skimage.metrics import peak_signal_noise_ratio as psnr

from qpass_cli import QpassError, compress
from qpass_cli.imaging.files.video.colour import usual_rgb
from qpass_cli.imaging.sequences.arguments import as_frames

av = pytest.importorskip("av")

TIMES = [0, 40, 80, 200, 230, 300]  # In milliseconds.
LUMA_WEIGHTS = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}


@pytest.fixture
def clip(astronaut):
    return pan(astronaut, 6, 1, 2)[:, :64]


def write_video(path, frames, *, matrix=6, is_full=False, bits=8, turn=0, sound=None):
    """Without loss, and with the colour converted here, by the standards' equations."""
    red, blue = LUMA_WEIGHTS[matrix]
    luma = frames / 255 @ [red, 1 - red - blue, blue]
    chroma = (frames[..., 2] / 255 - luma) / (2 - 2 * blue), (frames[..., 0] / 255 - luma) / (2 - 2 * red)
    unit, peak = 2 ** (bits - 8), 2**bits - 1
    planes = [luma * peak if is_full else (16 + 219 * luma) * unit]
    planes += [128 * unit + part * (peak if is_full else 224 * unit) for part in chroma]
    with av.open(str(path), "w") as file:
        track = file.add_stream("libx264", options={"qp": "0"}, time_base=Fraction(1, 1000))
        codec = track.codec_context
        codec.height, codec.width, codec.pix_fmt = *frames.shape[1:3], "yuv444p" + "10le" * (bits > 8)
        codec.colorspace, codec.color_range = matrix, 1 + is_full
        if turn:
            track.set_display_rotation(turn)
        audio = sound and file.add_stream(sound, 48000, layout="mono")
        for time, samples in zip(TIMES, np.stack(planes, axis=1).round(), strict=True):
            frame = av.VideoFrame(codec.width, codec.height, codec.pix_fmt)
            for plane, values in zip(frame.planes, samples, strict=True):
                np.frombuffer(plane, f"u{1 + (bits > 8)}").reshape(codec.height, -1)[:, : codec.width] = values
            frame.pts, frame.time_base = time, Fraction(1, 1000)
            file.mux(track.encode(frame))
        file.mux(track.encode())
        if audio:
            tone = av.AudioFrame.from_ndarray(np.sin(np.arange(15000, dtype="f4") / 9)[None], "fltp", "mono")
            tone.sample_rate, tone.pts = 48000, 0
            file.mux([*audio.encode(tone), *audio.encode()])
    return path


def packets_of(path, kind):
    with av.open(path) as file:
        return sorted(
            (packet.pts * packet.time_base, bytes(packet)) for packet in file.demux(**{kind: 0}) if packet.size
        )


@pytest.mark.parametrize(("matrix", "is_full", "bits"), [(1, False, 8), (6, True, 8), (9, False, 10), (1, True, 10)])
def test_the_matrix_the_range_and_the_depth_are_honoured(qpass, clip, matrix, is_full, bits):
    write_video("a.mp4", clip, matrix=matrix, is_full=is_full, bits=bits)
    qpass(f"{COPY} a.mp4 --jpeg-quality 100")
    for name in ("a.mp4", "a.inpainted.mp4"):
        read = as_frames(name).to_array()
        assert read.dtype == (np.uint8 if bits == 8 else np.uint16)
        assert np.abs(read / (1 if bits == 8 else 257) - clip).mean() < (0.45 if bits == 8 else 0.15)


@pytest.mark.parametrize("turn", [90, 180, -90])
def test_rotation_is_applied(qpass, clip, turn):
    write_video("a.mov", clip, turn=turn)
    qpass(f"{COPY} a.mov -o b.png")
    assert psnr(np.rot90(clip, turn // 90, (1, 2)), frames_of("b.png")[0]) > 45


@pytest.mark.parametrize(("suffix", "sound"), [("mp4", "aac"), ("mkv", "flac"), ("mov", "pcm_s16le")])
def test_uneven_times_are_kept_and_the_sound_is_copied(qpass, clip, suffix, sound):
    write_video(f"a.{suffix}", clip, sound=sound)
    assert qpass(f"superres a.{suffix} --scale 2 --pixel-art --json").record["outputs"] == [f"a.x2.{suffix}"]
    assert [time * 1000 for time, _ in packets_of(f"a.x2.{suffix}", "video")] == TIMES
    before, after = (packets_of(name, "audio") for name in (f"a.{suffix}", f"a.x2.{suffix}"))
    assert b"".join(data for _, data in before) == b"".join(data for _, data in after) and before[0][0] == after[0][0]
    assert "without the sound" in qpass(f"{COPY} a.{suffix} -o b.webp").err
    assert frames_of("b.webp")[1][:5] == np.diff(TIMES).tolist()


def test_an_animation_becomes_a_video(qpass, clip):
    save_frames("a.png", clip, duration=40)
    for suffix in ("mp4", "webm"):
        qpass(f"{COPY} a.png --format {suffix}")
        assert psnr(clip, as_frames(f"a.inpainted.{suffix}").to_array()) > 33


def test_folders_pass_over_videos(qpass, clip, save):
    save("in/a.png"), write_video("in/b.mp4", clip)
    assert [record["input"] for record in qpass(f"{COPY} in --json").records] == [os.path.join("in", "a.png")]


def test_a_pipe(clip, tmp_path):
    data = write_video(tmp_path / "a.mkv", clip).read_bytes()
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    ran = subprocess.run(command(*COPY.split(), "-"), input=data, capture_output=True, check=True, env=environment)
    assert psnr(clip, as_frames(ran.stdout).to_array()) > 33 and os.listdir(tmp_path) == ["a.mkv"]


def test_compress_points_to_a_video_codec(qpass, clip):
    write_video("a.mp4", clip)
    assert "no video codec" in qpass("compress a.mp4", status=1).err
    with pytest.raises(QpassError, match="no video codec"):
        compress("a.mp4", frames="all")
    assert qpass("compress a.mp4 --frames 2:3 --json").record["frames"] == 1


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_cut_off_video_gets_one_line_and_no_output(qpass, clip, suffix):
    whole = write_video(Path(f"a.{suffix}"), clip).read_bytes()
    Path(f"a.{suffix}").write_bytes(whole[: len(whole) * 2 // 3])
    assert len(qpass(f"{COPY} a.{suffix}", status=1).err.splitlines()) == 1 and os.listdir() == [f"a.{suffix}"]


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile real.mp4\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nreal.mp4\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_is_not_followed(qpass, clip, text):
    write_video("real.mp4", clip)
    for name in ("list.mp4", "list.m3u8"):
        Path(name).write_text(text)
        assert "unsupported format" in qpass(f"{COPY} {name}", status=1).err


def test_the_missing_extra_is_named(qpass, clip, monkeypatch):
    write_video("a.mp4", clip)
    monkeypatch.setitem(sys.modules, "av", None)
    error = qpass(f"{COPY} a.mp4", status=1).err
    assert len(error.splitlines()) == 1 and "qpass-cli[video]" in error


@pytest.mark.parametrize("size", [(2, 2), (37, 51), (64, 96)])
def test_halved_chroma_is_read_as_ffmpeg_does_at_its_most_accurate(clip, size):
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(clip[0, : size[0], : size[1]])).reformat(format="yuv420p")
    flags = av.video.reformatter.Interpolation
    expected = frame.reformat(format="rgb24", interpolation=flags.BILINEAR | flags.ACCURATE_RND | flags.FULL_CHR_H_INT)
    planes = [np.frombuffer(plane, np.uint8).reshape(plane.height, -1) for plane in frame.planes]
    difference = usual_rgb(planes, size, 6, is_full=False) - expected.to_ndarray().astype(int)
    assert abs(difference.mean()) < 0.3 and np.abs(difference).mean() < 1
