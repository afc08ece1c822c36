import json
import math
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from PIL import Image

import qpass_cli.pillow  # noqa: F401
from qpass_cli import FormatError, QpassError, QpassWarning, compress, info
from qpass_cli.codec.container.framing import parse
from qpass_cli.codec.storing import decompress_frames
from qpass_cli.errors import collect_notices
from qpass_cli.imaging import geo
from qpass_cli.imaging.chunks import chunk
from qpass_cli.imaging.formats import WRITABLE_SUFFIXES, Encoding
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.writer import write_picture

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:PIL")

NUMBERS = [0, 1, -1, 0.5, 72, 300, 65535, 65536, 1e-3, 1e-9, 5e-324, 5e7, 2e8, 2**32, 1e19, 1e39, 1e308, -1e308]
NUMBERS += [math.inf, math.nan]
ROUNDS = 20
STRINGS = ["", "Comment", "Title", "é", "\0", "a\0b", "\ud800", "\U0001f600", "<&>", "x" * 300, " a ", "\n", "\x85\x01"]
STRINGS += ["XML:com.adobe.xmp", "Raw profile type exif"]


def with_sections(data, sections):
    body = data[:-4] + b"".join(tag + len(part).to_bytes(4) + part for tag, part in sections.items())
    body = body[:9] + b"\3" + (len(body) + 4).to_bytes(8) + body[18:]
    return body + zlib.crc32(body).to_bytes(4)


def odd_section(tag, rng):
    """Well formed as often as not, with the values that its writers expect least."""

    def some(choices, count):
        return [choices[index] for index in rng.integers(len(choices), size=count)]

    def deflated(value):
        return zlib.compress(json.dumps(value).encode())

    def geo_value(kind):
        count = rng.choice([1, 2, 3, 4, 6, 16])
        return (
            some(STRINGS, 1)[0]
            if kind == "s"
            else some([*NUMBERS, 10**30, 10**400, True][: rng.choice([2, 99])], count)
        )

    noise = rng.bytes(rng.choice([0, 1, 9, 200, 70_000]))
    match tag:
        case b"d" | b"R":
            return struct.pack(">2d", *some(NUMBERS, 2))
        case b"T":
            low, black, white, high = sorted(some([0, 0, 1, 0.5, 72, 65535, 65536, 1e-9, 5e-324], 4))
            return struct.pack(">4d", low, high, black, white)
        case b"N":
            return struct.pack(">d", *some(NUMBERS, 1))
        case b"S":
            return some([b"int8", b"int16", b"uint32", b"int64", b"uint64"], 1)[0]
        case b"t":
            return deflated([some(STRINGS, 4) for _ in range(rng.integers(3))])
        case b"g":
            return deflated({code: geo_value(kind) for code, kind in some(list(geo.TAG_TYPES.items()), 2)})
        case b"x":
            return zlib.compress(some([b"", b"<x/>", b"<x", b'<?xml version="1.0" encoding="no"?><x/>', noise], 1)[0])
        case b"e":
            return some([b"II*\0\x08\0\0\0", b"MM\0*\0\0\0\x08\0\1\1\x12", b""], 1)[0] + noise
        case b"p":
            kind, length = some([(b"gAMA", 4), (b"cHRM", 32), (b"cICP", 4), (b"sRGB", 1), (b"IDAT", 3)], 1)[0]
            return some([chunk(kind, bytes(some([0, 1, 9, 16, 255], length))), chunk(kind, noise), noise], 1)[0]
    return noise


@pytest.mark.parametrize("tag", [bytes([letter]) for letter in b"iedpxntgNRST"])
def test_whatever_decodes_can_be_written_in_every_format(photo, tag):
    rng, written = np.random.default_rng(tag[0]), 0
    plain = [
        compress(image, lossless=True) for image in (photo[:8, :8] * np.uint16(257), photo[:8, :8, 0] * np.uint16(9))
    ]
    for trial in range(ROUNDS):
        sections = {other: odd_section(other, rng) for other in (tag, b"R")[: 1 + (tag == b"S" or trial % 5 == 0)]}
        with collect_notices():
            try:
                picture = decompress_frames(parse(with_sections(plain[trial % 2], sections)), 64)[0].first()
            except FormatError:
                continue
            for suffix in WRITABLE_SUFFIXES:
                try:
                    data, _ = write_picture(picture, Encoding(suffix))
                except QpassError as error:
                    assert "\n" not in str(error) and "damaged" not in str(error), (suffix, picture.metadata)
                else:
                    assert read_picture(data).colour.shape[:2] == (8, 8)
                    written += 1
    assert written > 20


@pytest.mark.parametrize(
    ("tag", "plain"),
    [
        (b"t", b"[" + b"[]," * (1 << 22) + b"[]]"),
        (b"t", b'[["","' + b"a" * (1 << 25) + b'","",""]]'),
        (b"g", b'{"33922":[' + b"0," * (1 << 22) + b"0]}"),
    ],
    ids=["many lists", "long text", "many numbers"],
)
def test_metadata_far_beyond_any_real_file_is_refused_at_once(photo, tag, plain):
    data = with_sections(compress(photo[:8, :8], lossless=True), {tag: zlib.compress(plain, 1)})
    tracemalloc.start()
    with pytest.raises(FormatError, match="far too"):
        info(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_large_workflow_is_kept_and_a_lone_surrogate_is_not(photo, tmp_path):
    image, workflow = Image.fromarray(photo), json.dumps([{"id": n, "inputs": [n, "a node"]} for n in range(40_000)])
    image.text = {"workflow": workflow}
    image.save(tmp_path / "a.qpass")
    with Image.open(tmp_path / "a.qpass") as stored:
        assert stored.info["workflow"] == workflow
    image.text = {"Title": "\udc80"}
    with pytest.warns(QpassWarning, match="left out.*the text"):
        image.save(tmp_path / "a.qpass")
    assert info(tmp_path / "a.qpass")["metadata"] == []
