import copy
import io
import pickle
import struct
import zlib
from fractions import Fraction

import numpy as np
import pytest
import reference_decoder
import reference_decoder_3
from conftest import ROOT
from moving import frames_of, pan, save_frames, with_ball, with_noise
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import qpass_cli.pillow  # noqa: F401
from qpass_cli import FormatError, QpassError, QpassWarning, compress, decompress, info
from qpass_cli.codec.container.framing import parse
from qpass_cli.codec.rate.ssimulacra2 import ssimulacra2
from qpass_cli.codec.storing import decompress_frames
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.sequences.frames import Stack

GOLDEN = ROOT / "tests" / "golden" / "v3"
KINDS = {"frames-exact": [3, 3, 3, 0], "frames-patches": [1, 4, 4], "frames-pages": [1, 3, 1, 2]}


def second_decoder(data):
    return list(reference_decoder_3.frames(data, reference_decoder.decode))


@pytest.mark.parametrize(("name", "kinds"), KINDS.items())
def test_golden_sequences(name, kinds):
    data = (GOLDEN / f"{name}.qpass").read_bytes()
    ours, theirs = list(decompress_frames(parse(data), Limits(10**6))[0]), second_decoder(data)
    assert [kind for kind, _, _ in theirs] == kinds
    with np.load(GOLDEN / "pixels.npz") as stored:
        for index, ((picture, duration), (_, their_duration, samples)) in enumerate(zip(ours, theirs, strict=True)):
            expected, slack = stored[f"{name}-{index}"], int(name == "frames-patches")
            assert picture.to_array().dtype == expected.dtype
            np.testing.assert_allclose(picture.to_array(), expected, atol=slack, rtol=0)
            np.testing.assert_allclose(samples, np.atleast_3d(expected), atol=slack, rtol=0)
            assert duration == their_duration == (None if name == "frames-pages" else Fraction(index + 1, 30))


def test_what_golden_sequences_have_beside_their_frames(qpass, tmp_path):
    assert parse(GOLDEN / "frames-exact.qpass").sequence.plays == 3
    assert parse(GOLDEN / "frames-pages.qpass").sequence.stack == Stack(
        "ImageJ=1.54\nimages=4\n", (2, 4), ((2, 1), b"abc")
    )
    qpass("decompress --format same -o .", GOLDEN / "original-frames.qpass")
    assert (tmp_path / "original-frames.decoded.webp").read_bytes() == (GOLDEN / "original-frames.webp").read_bytes()
    qpass("decompress -o all.png", GOLDEN / "original-frames.qpass")
    assert frames_of("all.png")[1] == [30, 50, 70]


@pytest.mark.parametrize("seed", range(12))
def test_lossless_is_exact(seed):
    rng = np.random.default_rng(seed)
    dtype, shape = (np.uint8, np.uint16, np.float32)[seed % 3], (*rng.integers(1, 14, 2), 1 + seed % 4)
    frames = np.repeat((rng.random((1, *shape)) * (1 if dtype == np.float32 else np.iinfo(dtype).max)), 4, axis=0)
    for frame in frames[1:]:
        frame[rng.random(shape[:2]) < rng.choice([0, 0.1, 1])] *= rng.random()
    data = compress(frames := frames.astype(dtype), lossless=True, frames="all")
    np.testing.assert_array_equal(decompress(data, frames="all"), frames, strict=True)
    np.testing.assert_array_equal([samples for _, _, samples in second_decoder(data)], frames)


@pytest.mark.parametrize("target", [{"lossless": True}, {"psnr": 36}, {"quality": 70}, {}])
def test_a_frame_pays_for_what_changed(photo, target):
    assert len(compress(with_ball(photo, 8), frames="all", **target)) < 3 * len(compress(photo, **target))


@pytest.fixture(scope="module")
def eventful(astronaut, photo):
    """A busy patch that comes over a calm one, slight noise, a cut and a pan."""
    frames = np.repeat(astronaut[None, 20:116, 320:416], 5, axis=0)
    frames[1:, 10:60, 10:60] = astronaut[350:400, 130:180]
    frames[3:] = with_noise(frames[3:], 2)
    return np.concatenate([frames, pan(astronaut, 2, 1, 3)])


@pytest.mark.parametrize("target", [{"psnr": 31}, {"psnr": 43}, {}])
def test_a_target_holds_for_every_frame(eventful, target):
    decoded = decompress(data := compress(eventful, frames="all", **target), frames="all")
    assert min(map(peak_signal_noise_ratio, eventful, decoded)) >= target.get("psnr", 40)
    assert target or min(map(ssimulacra2, eventful, decoded)) >= 79
    assert info(data)["frames"] == len(eventful) and info(data)["version"] == 3


def test_changes_are_never_predicted_from_lossy_pixels(photo):
    """Another machine's decoder may be a level off there, and would then read nonsense."""
    frames = np.repeat(photo[None], 4, axis=0)
    for index, frame in enumerate(frames):
        frame[3, 3 + index] = 255
    sections = list(parse(compress(frames, psnr=32, frames="all")).frames())
    assert sections[0][0] == 1 and not [body for body in sections if body[0] == 3 and any(body[9:13])]


@pytest.mark.parametrize("options", [{"size": 6000}, {"size": 6000, "tune": "psnr"}, {"bpp": 0.75}])
def test_a_size_is_for_the_whole(eventful, options):
    most = options.get("size") or 0.75 * eventful[..., 0].size / 8
    assert 0.85 * most < len(compress(eventful, frames="all", **options)) <= most


def test_a_size_out_of_reach(photo):
    with pytest.raises(QpassError, match=r"smallest file of these 3 frames has \d+ bytes"):
        compress(with_ball(photo[:32, :40], 3), size=90, frames="all")


def test_the_library_gives_one_picture_unless_asked(photo, tmp_path):
    frames = with_ball(photo)
    path = save_frames(tmp_path / "a.png", frames)
    with pytest.warns(QpassWarning, match="only the first"):
        assert info(compress(path, psnr=30))["frames"] == 1
    data = compress(path, lossless=True, frames="all")
    with pytest.warns(QpassWarning, match="only the first"):
        np.testing.assert_array_equal(decompress(data), frames[0])
    np.testing.assert_array_equal(decompress(data, frames="1:3"), frames[1:3])


def test_the_commands_keep_frames_times_and_loops(qpass, photo):
    frames = with_ball(photo)
    save_frames("a.png", frames, duration=[20, 30, 40, 50, 60], loop=3)
    assert qpass("compress a.png --lossless --json").record["frames"] == 5
    assert qpass("info a.qpass --json").record["frames"] == 5
    qpass("decompress a.qpass -o b.webp")
    for name in ("a.recon.png", "b.webp"):
        pixels, durations = frames_of(name)
        np.testing.assert_array_equal(pixels, frames)
        assert durations == [20, 30, 40, 50, 60] and Image.open(name).info["loop"] == 3
    assert "only the first" in qpass("decompress a.qpass -o c.jpg").err
    assert not qpass("decompress a.qpass --frames 2:3 -o d.png -q").err
    np.testing.assert_array_equal(Image.open("d.png"), frames[2])


def test_the_pillow_plugin(photo, tmp_path):
    frames = with_ball(photo)
    save_frames(tmp_path / "a.qpass", frames, lossless=True, duration=[20, 30, 40, 50, 60], loop=2)
    with Image.open(tmp_path / "a.qpass") as image:
        assert (image.n_frames, image.is_animated, image.info["loop"]) == (5, True, 2)
        for index in (3, 1, 4, 0):
            image.seek(index)
            np.testing.assert_array_equal(image, frames[index])
            assert (image.tell(), image.info["duration"]) == (index, 20 + 10 * index)
        with pytest.raises(EOFError):
            image.seek(5)
        image.save(again := io.BytesIO(), "QPASS", save_all=True, lossless=True)
    assert again.getvalue() == (tmp_path / "a.qpass").read_bytes()


@pytest.mark.parametrize("name", KINDS)
def test_damage_behind_a_right_checksum_is_an_error_or_a_picture(name, rng):
    data, refused = (GOLDEN / f"{name}.qpass").read_bytes(), 0
    heads = [place for place in range(38, len(data) - 40) if data[place : place + 3] in (b"F\0\0", b"M\0\0")]
    for _ in range(150):
        body = bytearray(data[:-4])
        body[rng.choice(heads) + rng.integers(40)] = rng.choice([0, 1, 2, 3, 4, 255])
        try:
            list(decompress_frames(parse(bytes(body) + struct.pack(">I", zlib.crc32(body))), Limits(10**5))[0])
        except (FormatError, QpassError):
            refused += 1
    assert refused > 30


@pytest.mark.filterwarnings("ignore:the result has")
def test_real_animations_beside_lossless_webp(data):
    ratios = []
    for name in ("anim.webp", "ball.png", "chi.gif", "dispose_bgnd_transparency.gif", "iss634.gif"):
        frames, _ = frames_of(path := data / "frames" / "files" / name, "RGBA")
        save_frames(peer := io.BytesIO(), frames, format="WEBP", lossless=True, minimize_size=True)
        ratios.append(len(compress(path, lossless=True, frames="all")) / len(peer.getvalue()))
    assert np.exp(np.log(ratios).mean()) < 1.15


@pytest.mark.parametrize("repeats", [None, 0, 2])
def test_a_gif_plays_as_often_after_the_pillow_plugin(photo, tmp_path, repeats):
    Image.open(save_frames(tmp_path / "a.gif", with_ball(photo, 2), loop=repeats)).save(
        tmp_path / "a.qpass", save_all=True, lossless=True
    )
    for name, loop in (("b.gif", repeats), ("b.png", {None: 1, 0: 0, 2: 3}[repeats])):
        Image.open(tmp_path / "a.qpass").save(tmp_path / name, save_all=True)
        assert Image.open(tmp_path / name).info.get("loop") == loop


@pytest.mark.parametrize("save_all", [False, True])
def test_the_pillow_plugin_passes_over_a_fallback_picture(photo, tmp_path, save_all):
    path = save_frames(tmp_path / "a.png", frames := with_ball(photo, 3), default_image=True)
    Image.open(path).save(tmp_path / "a.qpass", save_all=save_all, lossless=True)
    np.testing.assert_array_equal(frames_of(tmp_path / "a.qpass")[0], frames[1 : 3 if save_all else 2])


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda image: pickle.loads(pickle.dumps(image))])
def test_an_opened_file_can_be_copied_and_pickled(photo, tmp_path, duplicate, count):
    with Image.open(save_frames(tmp_path / "a.qpass", frames := with_ball(photo, count), lossless=True)) as image:
        image.seek(count - 1)
        twin = duplicate(image)
    np.testing.assert_array_equal(twin.convert("RGB"), frames[-1])
    twin.close()
