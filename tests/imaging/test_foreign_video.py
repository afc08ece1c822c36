"""Videos as other programs write them. What is right is what FFmpeg's own demuxers, decoders and filters give."""

import io
import os
import struct
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from moving import COPY, frames_of, pan
from PIL import Image, ImageCms
from skimage.metrics import peak_signal_noise_ratio as psnr

from qpass_cli.imaging.input_files import ReadOptions
from qpass_cli.imaging.sequences.arguments import as_frames

av = pytest.importorskip("av")

OPEN_GOP = "keyint=8:min-keyint=8:scenecut=0:bframes=3:b-adapt=0:open-gop=1"
CODECS = {
    "libx264": {"x264-params": OPEN_GOP},
    "libx265": {"x265-params": f"log-level=none:pools=1:{OPEN_GOP}"},
    "mpeg2video": {"g": "8", "bf": "2"},
}
DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"


@pytest.fixture
def clip(astronaut):
    return pan(astronaut, 24, 1, 2)[:, :64]


def make(path, pictures, codec="libx264", form="yuv420p", options=None, *, edit=list, prepare=None, sounds=(), **tags):
    """`edit` may change the coded packets, and `prepare` the file before anything is written."""
    with av.open(path, "w", container_options={"write_crc32": "0"} if path.endswith("mkv") else {}) as file:
        height, width = pictures.shape[1:3]
        track = file.add_stream(codec, tags.pop("rate", 25), options, width=width, height=height, pix_fmt=form, **tags)
        audios, packets = [file.add_stream(sound, 48000, layout="mono") for sound in sounds], []
        if prepare:
            prepare(file)
        for index, picture in enumerate(pictures):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "rgba" if "yuva" in form else "rgb24")
            frame.pts = index
            packets += track.encode(frame)
        file.mux(edit(packets + track.encode()))
        for audio in audios:
            tone = av.AudioFrame.from_ndarray(np.zeros((1, 1920 * len(pictures)), "f4"), "fltp", "mono")
            tone.sample_rate, tone.pts = 48000, 0
            file.mux(audio.encode(tone) + audio.encode())
    return path


def decoded(path, kind="video"):
    with av.open(path) as file:
        return list(file.decode(**{kind: 0}))


def accurate_rgb(frames):
    flags = av.video.reformatter.Interpolation
    how = flags.BILINEAR | flags.ACCURATE_RND | flags.FULL_CHR_H_INT
    return np.stack([frame.reformat(format="rgb24", interpolation=how).to_ndarray() for frame in frames])


def y4m(header, *planes):
    height, width = planes[0].shape
    frame = b"FRAME\n" + b"".join(plane.tobytes() for plane in planes)
    Path("a.y4m").write_bytes(f"YUV4MPEG2 W{width} H{height} F25:1 A1:1 {header}\n".encode() + 2 * frame)
    return "a.y4m"


def assert_has_the_frames_of(path, expected):
    for options in (ReadOptions(), ReadOptions(spares_passes=True)):
        found = as_frames(path, options).to_array()
        assert len(found) == len(expected) and min(map(psnr, accurate_rgb(expected), found)) > 40


@pytest.mark.parametrize("cut", [1, 5, 7, 9])
def test_a_trimmed_mp4_has_every_frame(qpass, clip, cut):
    def trim(packets):
        for packet in packets:
            packet.pts, packet.dts = packet.pts - cut, packet.dts - cut
        return packets

    expected = decoded(make("a.mp4", clip, options=CODECS["libx264"], edit=trim))
    assert len(expected) == len(clip) - cut
    assert_has_the_frames_of("a.mp4", expected)


@pytest.mark.parametrize("suffix", ["ts", "mkv"])
@pytest.mark.parametrize("codec", CODECS)
def test_a_recording_may_start_anywhere_in_an_open_gop(qpass, clip, codec, suffix):
    whole = decoded(make(f"whole.{suffix}", clip, codec, options=CODECS[codec]))
    with av.open(f"whole.{suffix}") as file, av.open(f"a.{suffix}", "w") as cut:
        track = cut.add_stream_from_template(file.streams.video[0])
        packets = [packet for packet in file.demux() if packet.size][3:]
        start = next(packet.pts for packet in packets if packet.is_keyframe)
        for packet in packets:
            packet.stream = track
            cut.mux(packet)
    assert_has_the_frames_of(f"a.{suffix}", [frame for frame in whole if frame.pts >= start])
    assert "starts between key frames" in qpass(f"{COPY} a.{suffix}").err


def test_a_capture_may_start_and_end_at_any_packet(qpass, clip):
    whole = decoded(make("whole.ts", clip, options={"g": "8", "bf": "0", "qp": "5"}))
    Path("a.ts").write_bytes(Path("whole.ts").read_bytes()[5 * 188 : -2 * 188])
    assert_has_the_frames_of("a.ts", whole[8:-1])
    assert "ends within a frame" in qpass(f"{COPY} a.ts").err


def test_a_hidden_frame_is_not_missed(qpass, clip):
    def hide(packets):
        packets[3].update(bytes([bytes(packets[3])[0] & ~0x10]) + bytes(packets[3])[1:])
        return packets

    expected = decoded(make("a.webm", clip[:8], "libvpx", edit=hide))
    assert_has_the_frames_of("a.webm", expected)
    qpass(f"{COPY} a.webm -o b.webm")
    assert [frame.time for frame in decoded("b.webm")] == [frame.time for frame in expected] and len(expected) == 7


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_damage_in_the_middle_is_still_an_error(qpass, clip, codec):
    def damage(packets):
        key = [packet for packet in packets if packet.is_keyframe][1]
        key.update(bytes(key)[: key.size // 2] + bytes(key.size - key.size // 2))
        return packets

    make("a.mkv", clip, codec, options=CODECS[codec], edit=damage)
    assert "damaged" in qpass(f"{COPY} a.mkv", status=1).err and os.listdir() == ["a.mkv"]
    assert qpass(f"{COPY} a.mkv --frames 0:2 --json").record["frames"] == 2  # No more is decoded than is needed.


@pytest.mark.parametrize("second_starts", [0, 3600])
def test_joined_transport_streams_follow_each_other_with_their_sound(qpass, clip, second_starts):
    make("1.ts", clip, sounds=["aac"])
    with av.open("1.ts") as file, av.open("2.ts", "w", options={"output_ts_offset": str(second_starts)}) as moved:
        tracks = [moved.add_stream_from_template(stream) for stream in file.streams]
        for packet in (packet for packet in file.demux() if packet.size):
            packet.stream = tracks[packet.stream.index]
            moved.mux(packet)
    Path("a.ts").write_bytes(Path("1.ts").read_bytes() + Path("2.ts").read_bytes())
    qpass(f"{COPY} a.ts -o b.mkv")
    pictures, sound = ([frame.time for frame in decoded("b.mkv", kind)] for kind in ("video", "audio"))
    np.testing.assert_allclose(np.diff(pictures), np.full(47, 0.04), atol=0.0011)
    assert abs(sound[-1] - pictures[-1]) < 0.05 and min(np.diff(sound)) > 0 and max(np.diff(sound)) < 0.045


@pytest.mark.parametrize("first", ["tff", "bff"])
@pytest.mark.parametrize("is_flagged_by_the_container", [False, True])
def test_interlaced_video_is_deinterlaced(qpass, astronaut, first, is_flagged_by_the_container):
    moments, is_early = pan(astronaut, 10, 0, 4), (np.arange(96) % 2 == (first == "bff"))[:, None, None]
    woven = np.where(is_early, moments[::2], moments[1::2])
    if is_flagged_by_the_container:
        make("a.mkv", woven, "ffv1", "yuv422p", field_order=2 + (first == "bff"))
    else:
        make("a.mkv", woven, "libx264", "yuv422p", {"crf": "5", "x264-params": f"{first}=1"})
    assert "interlaced" in qpass(f"{COPY} a.mkv -o b.png").err
    found = frames_of("b.png")[0]
    # An encoder takes the order from its frames, so the file may say the other one.
    assert len(found) == 5 and max(psnr(moments[start::2], found) for start in (0, 1)) > psnr(moments[::2], woven) + 8
    assert not is_flagged_by_the_container or psnr(moments[::2], found) > 30


@pytest.mark.parametrize("codec", ["libvpx", "libvpx-vp9"])
def test_webm_keeps_its_alpha(qpass, clip, codec):
    alpha = np.broadcast_to(np.arange(95, dtype=np.uint8)[:, None] * 2, (3, 63, 95, 1))
    make("a.webm", np.concatenate([clip[:3, :63, :95], alpha], 3), codec, "yuva420p", {"auto-alt-ref": "0"})
    qpass(f"{COPY} a.webm -o b.png"), qpass(f"{COPY} a.webm -o b.webm")
    assert psnr(alpha, frames_of("b.png", "RGBA")[0][..., 3:]) > 38
    with av.open("b.webm") as file:
        [frame] = av.CodecContext.create("libvpx-vp9", "r").decode(next(file.demux()))
        assert file.streams.video[0].metadata["alpha_mode"] == "1"
    assert psnr(alpha[0], frame.to_ndarray(format="rgba")[..., 3:]) > 38
    assert "without the alpha" in qpass(f"{COPY} a.webm -o b.mp4").err


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv", "webm"])
def test_pixel_shape_tags_and_the_default_sound_are_kept(qpass, clip, suffix):
    def label(file):
        file.metadata.update(title="Ålesund", creation_time="2020-02-03T04:05:06.000000Z")
        for sound, language, flags in zip(file.streams.audio, ("deu", "eng"), (0, 1), strict=True):
            sound.metadata["language"], sound.disposition = language, flags

    make("a.mp4", clip[:3], prepare=label, sounds=["aac"] * 2, sample_aspect_ratio=Fraction(32, 27))
    qpass(f"{COPY} a.mp4 -o b.{suffix}"), qpass(f"{COPY} a.mp4 --strip -o c.{suffix}")
    with av.open(f"b.{suffix}") as file, av.open(f"c.{suffix}") as stripped:
        assert file.streams.video[0].sample_aspect_ratio == Fraction(32, 27)
        assert (file.metadata["title"], file.metadata["creation_time"][:19]) == ("Ålesund", "2020-02-03T04:05:06")
        assert not {"title", "creation_time"} & {*stripped.metadata, *stripped.streams.video[0].metadata}
        defaults = [sound.language for sound in file.streams.audio if sound.disposition & sound.disposition.default]
        assert defaults == ["eng"] * (suffix != "webm")
    assert len(decoded(f"b.{suffix}")) == 3
    for chosen in ("all", "1:2"):
        said = qpass(f"{COPY} a.mp4 --frames {chosen} -o b.png").err
        assert "not square" in said and "title" in said


@pytest.mark.parametrize(("sound", "name", "remedy"), [("libopus", "a.mkv", True), ("pcm_bluray", "a.m2ts", False)])
def test_sound_that_the_output_refuses_is_left_out_with_a_notice(qpass, clip, sound, name, remedy):
    make(name, clip[:3], sounds=[sound])
    said = qpass(f"{COPY} {name} -o b.mov").err
    assert "cannot hold the sound" in said and (".mkv keeps it" in said) == remedy
    assert [frame.time for frame in decoded("b.mov")] == pytest.approx([0, 0.04, 0.08], abs=0.01)


def test_chapters_follow_the_chosen_frames(qpass, clip):
    chapters = [
        {
            "id": n + 1,
            "start": 400 * n,
            "end": 400 * (n + 1),
            "time_base": Fraction(1, 1000),
            "metadata": {"title": name},
        }
        for n, name in enumerate("ab")
    ]
    make("a.mkv", clip, prepare=lambda file: file.set_chapters(chapters))
    qpass(f"{COPY} a.mkv --frames 12:16 -o b.mkv")
    with av.open("b.mkv") as file:
        [found] = file.chapters()
    assert (found["metadata"]["title"], found["start"], found["end"] * found["time_base"]) == ("b", 0, Fraction(4, 25))


@pytest.mark.parametrize("route", ["b.mp4", "b.webm", "b.webm c.mp4", "b.png c.mkv"])
def test_hdr_light_levels_are_kept(qpass, clip, route):
    options = {"x265-params": f"log-level=none:pools=1:bframes=0:master-display={DISPLAY}:max-cll=4000,400"}
    last = make("a.mp4", clip[:2], "libx265", "yuv420p10le", options, colorspace=9, color_primaries=9, color_trc=16)
    for name in route.split():
        assert "HDR" not in qpass(f"{COPY} {last} -o {name}").err
        last = name

    def levels(path):
        data = decoded(path)[0].side_data
        ratios = np.reshape(struct.unpack_from("20i", bytes(data["MASTERING_DISPLAY_METADATA"])), (10, 2))
        return [*(ratios[:, 0] / ratios[:, 1]), *struct.unpack("2I", bytes(data["CONTENT_LIGHT_LEVEL"]))]

    np.testing.assert_allclose(levels(last), levels("a.mp4"), rtol=1e-4)


def test_untagged_colour_stays_untagged_unless_players_would_then_guess_wrong(qpass):
    make("hd.mp4", np.full((2, 32, 1280, 3), (200, 50, 50), np.uint8))
    make("sd.mp4", np.full((2, 16, 640, 3), (200, 50, 50), np.uint8))
    qpass(f"{COPY} hd.mp4 -o b.mp4"), qpass("superres sd.mp4 --scale 2 --pixel-art -o c.mp4")
    [before, _], [after, _], [larger, _] = map(decoded, ("hd.mp4", "b.mp4", "c.mp4"))
    assert (after.colorspace, after.color_primaries, after.color_trc, after.color_range) == (2, 2, 2, 0)
    assert np.abs(after.to_ndarray().astype(int) - before.to_ndarray()).max() <= 1
    assert larger.colorspace == 6 and np.abs(accurate_rgb([larger]) - np.array([200, 50, 50])).max() <= 3


@pytest.mark.parametrize("siting", ["420jpeg", "420mpeg2", "420paldv"])
def test_chroma_is_read_where_it_lies(qpass, rng, siting):
    chroma = rng.integers(90, 166, (2, 16, 24), np.uint8)
    path = y4m(f"C{siting}", np.full((32, 48), 128, np.uint8), *chroma)
    assert np.abs(as_frames(path).to_array().astype(int) - accurate_rgb(decoded(path))).mean() < 0.7


@pytest.mark.parametrize(("space", "unit"), [("mono", np.uint8(1)), ("mono10", np.uint16(4))])
def test_grey_of_limited_range_is_widened(qpass, space, unit):
    found = as_frames(y4m(f"C{space} XCOLORRANGE=LIMITED", np.tile(np.uint8([16, 235]), (16, 8)) * unit)).to_array()
    np.testing.assert_allclose(found[0, 0, :2, 0] / np.iinfo(found.dtype).max, [0, 1], atol=1e-4)


@pytest.mark.parametrize("top", [235, 250])
def test_luma_past_white_is_named(qpass, top):
    y4m("C444", np.tile(np.linspace(16, top, 48).astype(np.uint8), (16, 1)), *np.full((2, 16, 48), 128, np.uint8))
    assert ("past white" in qpass(f"{COPY} a.y4m").err) == (top > 235)


@pytest.mark.parametrize(
    ("side", "box"), [(b"\xbb", np.s_[:, 16:]), (b"\xaa", np.s_[:, :-16]), (b"\xcc", np.s_[:, :, 16:])]
)
def test_the_containers_crop_is_applied(qpass, clip, side, box):
    path = Path(make("a.mkv", clip[:2]))
    expected = as_frames(path).to_array()[box]
    path.write_bytes(path.read_bytes().replace(b"\x54\xb2\x81\x04", b"\x54" + side + b"\x81\x10"))
    np.testing.assert_array_equal(as_frames(path).to_array(), expected)


@pytest.mark.parametrize("turn", [0, 90, 180, 270])
def test_a_mirrored_video_is_turned_back(qpass, clip, turn):
    make("a.mp4", clip[:2], prepare=lambda file: file.streams.video[0].set_display_rotation(turn, hflip=True))
    assert psnr(np.rot90(clip[:2], turn // 90, (1, 2))[:, :, ::-1], as_frames("a.mp4").to_array()) > 28


def test_png_frames_keep_their_profile(qpass, clip):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    with av.open("a.mov", "w") as file:
        track = file.add_mux_stream("png", 25, width=96, height=64)
        for index, picture in enumerate(clip[:3]):
            Image.fromarray(picture).save(coded := io.BytesIO(), "PNG", icc_profile=profile)
            packet = av.Packet(coded.getvalue())
            packet.stream, packet.time_base, packet.is_keyframe = track, Fraction(1, 25), True
            packet.pts, packet.dts, packet.duration = index, index, 1
            file.mux(packet)
    qpass(f"{COPY} a.mov -o b.png")
    assert np.array_equal(frames_of("b.png")[0], clip[:3]) and Image.open("b.png").info["icc_profile"] == profile


@pytest.mark.parametrize(("rate", "suffix"), [(60, "gif"), (120, "webp"), (120, "png"), (120, "avif")])
def test_no_delay_is_so_short_that_browsers_lengthen_it(qpass, clip, rate, suffix):
    make("a.mp4", clip[:12], rate=rate)
    assert "slowed" in qpass(f"{COPY} a.mp4 -o b.{suffix}").err
    assert set(frames_of(f"b.{suffix}")[1]) == {20 if suffix == "gif" else 11}


def test_a_deep_animated_avif_keeps_its_depth_and_its_times(qpass, clip):
    expected = decoded(make("a.mp4", clip[:8], "libsvtav1", "yuv420p10le", {"preset": "11"}, rate=30))
    make("a.avif", clip[:8], "libsvtav1", "yuv420p10le", {"preset": "11"}, rate=30)
    frames = as_frames("a.avif")
    assert {frame.duration for frame in frames} == {Fraction(1, 30)} and frames.first().depth == 16
    assert psnr(accurate_rgb(expected), frames.to_array() / 257, data_range=255) > 38
    qpass(f"{COPY} a.avif --frames first")
    assert "decoded at once" in qpass(f"{COPY} a.avif --max-pixels 20000", status=1).err
