"""What a person is told."""

import os
import re
import shlex
import subprocess

import numpy as np
import pytest
from conftest import command
from PIL import Image

from qpass_cli import QpassError, QpassWarning, compress, decompress, info, inpaint, psnr, qsvd
from qpass_cli.cli.display.progress import Clock
from qpass_cli.cli.display.table import lines_of
from qpass_cli.cli.main import qpass as group


def test_the_table_says_what_was_written(qpass, save):
    table = qpass("compress --rank 5 -o b.jpg", save("a.png")).out
    assert f"{os.path.getsize('b.jpg'):,}" in table and f"{len(compress('a.png', rank=5)):,}" not in table


def test_a_batch_ends_with_its_totals(qpass, save, tmp_path):
    sizes = [save(f"in/{name}.jpg").stat().st_size for name in "ab"]
    total = qpass("compress in --rank 5 -j 1 -o out/").err.splitlines()[-1]
    written, previews = (sum(path.stat().st_size for path in tmp_path.glob(f"out/*{end}")) for end in ("", "png"))
    assert f"{sum(sizes) / 1000:.2f} kB in, {written / 1000:.2f} kB out" in total
    assert f"{previews / written:.0%}" in total and "--no-preview" in total
    assert "--no-preview" not in qpass("compress in --rank 5 -j 1 -o bare/ --no-preview").err


def test_the_same_format_and_its_quality(qpass, save):
    save("in/a.jpeg"), save("in/b.webp"), save("in/c.dat", format="BMP")
    sizes = [
        [
            record["output_bytes"]
            for record in qpass(f"denoise in --rank 9 --format same --json -j 1 -o {q}/ --jpeg-quality {q}").records
        ]
        for q in (30, 90)
    ]
    assert sorted(os.listdir("30")) == ["a.denoised.jpeg", "b.denoised.webp", "c.denoised.bmp"]
    assert np.sign(np.subtract(*sizes)).tolist() == [-1, -1, 0] and Image.open("30/a.denoised.jpeg").format == "JPEG"
    piped = command("compress", "-", "--rank", 2, "--format", "same")
    assert subprocess.check_output(piped, input=save("a.gif").read_bytes()).startswith(b"GIF8")


@pytest.mark.parametrize("name", group.list_commands(None))
def test_help_has_groups_and_two_examples_that_parse(qpass, name):
    os.mkdir("kodak")
    text = qpass(f"{name} --help").out
    examples = re.findall(rf"^  qpass {name} (.+)", text, re.MULTILINE)
    assert len(examples) == 2 and len(re.findall(r"^\w+:$", text, re.MULTILINE)) >= 3
    for example in examples:
        assert not group.get_command(None, name).make_context(name, shlex.split(example)).args


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("compress a.png --psnr 30 --bpp 1", "--psnr 30 and --bpp 1"),
        ("compress a.png --size huge", "--size must"),
        ("compress a.png --passes 2 --power 1", "--power 1"),
        ("denoise a.png --add-noise -1", "--add-noise must"),
        ("inpaint a.png --drop 0.1 --smooth 1", "--layout whole"),
        ("superres a.png", "--scale, --width and --height"),
        ("svd a.png --rank 1 --max-rank 2", "--max-rank 2"),
    ],
)
def test_errors_name_flags(qpass, line, flag):
    assert flag in qpass(line, status=2).err


def test_the_library_names_keywords():
    with pytest.raises(QpassError, match="max_rank=2"):
        qsvd(np.ones((2, 2, 4)), 1, max_rank=2)


def test_a_long_name_is_never_broken():
    name, figures = "holiday/" * 6 + "写真.png", ["1,234,567"] * 6
    lines = lines_of(["input", *"abcdef"], [[name, *figures], ["a.png", *figures]], 80)
    assert lines[2] == name and lines[3].split() == figures and lines[4].startswith("a.png")
    assert len(lines[0]) == len(lines[3]) == len(lines[4]) <= 80


def test_the_time_left_counts_down_between_reports():
    now = 0
    clock = Clock(lambda: now)
    now = 100
    assert f"{clock}" == "1:40 so far"
    clock.note(0.25)
    now = 160
    assert f"{clock}" == "4:00 left"


def test_effort_with_a_rank_gets_a_notice(qpass, save):
    assert "--effort best has no effect" in qpass("denoise --rank 3 --effort best", save("a.png")).err


def test_a_folder_of_outputs_feeds_the_next_command(qpass, save):
    save("out/a.denoised.png"), save("out/a.compare.png"), save("out/b.x2.png"), save("out/b.x2.recon.png")
    ran = qpass("compress out --rank 1 --json -j 1 -o next/")
    assert [record["input"] for record in ran.records] == ["out/a.denoised.png", "out/b.x2.png"]
    assert "2 of them qpass's own outputs" in ran.err


def test_the_library_takes_paths_and_either_name_of_the_seed(photo, tmp_path):
    (path := tmp_path / "a.qpass").write_bytes(data := compress(photo, rank=5, rng=3))
    assert data == compress(photo, rank=5, seed=3) != compress(photo, rank=5)
    assert info(str(path)) == info(data) and np.array_equal(decompress(path), decompress(data))
    assert np.array_equal(qsvd(photo, 2, seed=3).u, qsvd(photo, 2, rng=3).u)
    assert np.array_equal(*(inpaint(photo, drop=0.5, rank=5, **{name: 3}) for name in ("seed", "rng")))
    with pytest.raises(QpassError, match="only one"):
        qsvd(photo, 2, seed=1, rng=2)


def test_scores_say_when_the_ranges_differ(photo):
    with pytest.warns(QpassWarning, match="ranges differ"):
        psnr(photo, photo / 255)


def test_the_commands_are_grouped_by_what_they_are_for(qpass):
    photos, _, rest = qpass("--help").out.partition("For matrices:")
    assert re.search(r"^  restore +Fix old scans", photos, re.MULTILINE) and rest.split()[0] == "svd"
    assert "..." not in rest + photos.partition("For photos")[2]


@pytest.mark.parametrize(
    ("word", "hint"),
    [("enlarge", "superres"), ("Upscale", "superres"), ("sharpen", "deblur"), ("resize", "--max-width")],
)
def test_a_word_that_is_no_command_gets_a_hint(qpass, word, hint):
    (line,) = qpass(f"{word} a.png", status=2).err.splitlines()
    assert hint in line


def test_tables_show_rank_and_passes_only_where_they_were_chosen(qpass, save):
    save("a.png")
    assert not re.search("rank|passes", qpass("inpaint a.png --box 3,3,2,2").out + qpass("compress a.png").out)
    assert not re.search("rank|passes", qpass("info a.qpass").out)
    assert re.findall("rank|passes", qpass("inpaint a.png --box 3,3,2,2 --passes 2 --force").out) == ["passes"]
