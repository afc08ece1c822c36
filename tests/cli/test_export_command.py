import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image


def test_a_folder_becomes_a_folder_for_the_web(qpass, save, tmp_path):
    exif = Image.Exif()
    exif[0x8825], exif[0x0112] = {1: "N", 2: (48.0, 8.0, 0.0)}, 6
    save("photos/a.png"), save("photos/b.jpg", exif=exif, quality=95), save("photos/c.webp", exif=exif, quality=95)
    ran = qpass("compress photos/ --to jpg --size 2k --max-width 80 -o web/ --json -j 1")
    assert sorted(os.listdir("web")) == ["a.jpg", "b.jpg", "c.jpg"]
    assert [pixels_of(f"web/{name}.jpg").shape[:2] for name in "abc"] == [(60, 80), (108, 80), (108, 80)]
    for record in ran.records:
        assert 1800 <= record["bytes"] == os.path.getsize(record["outputs"][0]) <= 2000
    assert ran.err.count("GPS") == 1 and "--strip" in ran.err
    assert "GPS" not in qpass("compress photos/ --to jpg --strip -o private/ -j 1").err


@pytest.mark.parametrize("suffix", ["jpg", "JPEG", "webp", "avif", "jxl", "gif", "heic"])
def test_the_name_of_the_output_implies_the_format(qpass, save, photo, suffix):
    if suffix == "heic":
        pytest.importorskip("pillow_heif")
    record = qpass(f"compress --size 2k --json -o b.{suffix}", save("a.png", photo[:64, :64])).record
    assert sorted(os.listdir()) == ["a.png", f"b.{suffix}"] and "notices" not in record
    assert 1500 < record["bytes"] == os.path.getsize(f"b.{suffix}") <= 2000


def test_a_reconstruction_is_still_written_and_its_size_reported(qpass, save):
    save("a.png")
    ran = qpass("compress a.png --rank 2 -o b.jpg --json")
    assert ran.record["rank"] == 2 and not ran.err
    assert ran.record["container_bytes"] < ran.record["bytes"] == os.path.getsize("b.jpg")
    ran = qpass("compress a.png --size 1k -o b.png")
    assert "--to png" in ran.err and "the reconstruction has" in ran.err
    assert "--to webp" in qpass("compress a.png --size 1k --format webp").err
    assert os.path.exists("a.qpass") and os.path.exists("a.recon.webp")


def test_the_encoders_own_quality_is_still_taken(qpass, save):
    qpass("compress --jpeg-quality 40 -o b.jpg", save("a.png"))
    assert np.array_equal(pixels_of("b.jpg"), pixels_of(save("c.jpg", quality=40)))
    assert "no effect" in qpass("compress a.png --jpeg-quality 40 --size 3k -o d.jpg").err


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--to jpg --size 100", 1, "--max-width"),
        ("--to jpg -o b.webp", 2, "end the name in .jpg"),
        ("--to jpg --rank 3", 2, "factors no matrix"),
        ("--to jpg --format png", 2, "leave out --format"),
        ("--to tiff", 2, "jpg, webp"),
        ("--to png", 2, "is an input"),
        ("--max-width 0", 2, "--max-width must be"),
    ],
)
def test_a_refusal_writes_nothing(qpass, save, options, status, message):
    assert message in qpass(f"compress {options}", save("a.png"), status=status).err
    assert os.listdir() == ["a.png"]


def test_an_animation_is_kept_only_whole(qpass, save, photo):
    save("a.gif", save_all=True, append_images=[Image.fromarray(photo[::-1])])
    assert qpass("compress a.gif --size 1M -o b.gif --json").record["layout"] == "original"
    assert qpass("compress a.gif --size 1M --frames first -o c.gif --json").record["frames"] == 1
    assert "only the first" in qpass("compress a.gif -o d.jpg").err


def test_rare_and_large_jpegs_all_open_in_the_end(qpass, data):
    os.mkdir("photos")
    for name in ("mozjpeg-testimgari", "mozjpeg-testorig12", "landscape_6", "22-canon_tags"):
        shutil.copy(data / "jpeg" / f"{name}.jpg", "photos")
    for record in qpass("compress photos --to jpg --size 30k --max-width 400 -o web/ --json -j 1").records:
        written = Path(record["outputs"][0]).read_bytes()
        assert len(written) <= 30_000 and b"\xff\xc9" not in written[:2000]
        assert pixels_of(record["outputs"][0]).shape[1] <= 400
