"""What a real process does with awkward standard streams and permissions."""

import os
import stat
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from conftest import command

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")


def shell(line, folder):
    script = f'qpass() {{ "{sys.executable}" -m qpass_cli "$@"; }}; {line}'
    ran = subprocess.run(["sh", "-c", script], cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in ran.stderr and "Exception" not in ran.stderr
    return ran


def test_a_pipe_that_takes_a_little_at_a_time_gets_everything(save, astronaut):
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    arguments = command("compress", save("a.png", astronaut), "--rank", 2, "-o", "-", "--format", "ppm")
    with subprocess.Popen(arguments, stdout=theirs, env=os.environ | {"PYTHONUNBUFFERED": "1"}) as process:
        os.close(theirs)
        with open(ours, "rb") as pipe:
            assert len(pipe.read()) == len("P6 512 512 255 ") + astronaut.size
    assert process.returncode == 0


@pytest.mark.parametrize("line", ["- -o s.png --force < s.png", "s.png -o - >> s.png"])
def test_a_redirected_input_is_never_replaced(save, tmp_path, line):
    before = save("s.png").read_bytes()
    assert "is an input" in shell(f"qpass compress {line}", tmp_path).stderr
    assert (tmp_path / "s.png").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("compress - <&-", 1, "standard input"),
        ("compress a.png --rank 2 -o - >&-", 1, "standard output"),
        ("compress a.png --rank 2 >&-", 1, "standard output"),
        ("compress a.png --rank 2 -q >&- <&-", 0, ""),
        ("compress a.png --rank 999 2>&-", 0, ""),
        ("compress a.png --rank 999 2>/dev/full", 0, ""),
    ],
)
def test_closed_streams(save, tmp_path, line, status, said):
    save("a.png")
    ran = shell(f"qpass {line}", tmp_path)
    assert ran.returncode == status and said in ran.stderr and "notice" not in ran.stdout


def test_a_batch_outlives_the_reader_of_its_json(save, tmp_path):
    paths = [save(f"{name}.png") for name in "abc"]
    ours, theirs = os.pipe()
    os.close(ours)
    ran = subprocess.run(command("compress", *paths, "--rank", 2, "--json"), stdout=theirs, stderr=subprocess.PIPE)
    os.close(theirs)
    assert ran.returncode == 1 and ran.stderr.count(b"standard output") == 1
    assert len(list(tmp_path.glob("*.qpass"))) == 3


@pytest.mark.parametrize(("mode", "expected"), [(0o600, 0o600), (0o440, 0o640), (0o777, 0o644)])
def test_an_output_is_no_more_readable_than_its_input(qpass, save, tmp_path, request, mode, expected):
    request.addfinalizer(partial(os.umask, os.umask(0o022)))
    save("a.png").chmod(mode)
    np.save(tmp_path / "x.npy", np.ones((3, 3, 4))), (tmp_path / "x.npy").chmod(mode)
    (tmp_path / "a.qpass").touch()
    qpass("compress a.png --rank 2 --force"), qpass("svd x.npy --rank 1")
    shell("qpass compress - --rank 2 -o b.qpass < a.png", tmp_path)
    names = ("a.qpass", "a.recon.png", "b.qpass", "x.factors.npz")
    assert {stat.S_IMODE((tmp_path / name).stat().st_mode) for name in names} == {expected}


def test_keep_times(qpass, save):
    os.utime(save("a.png"), (1e9, 1.2e9))
    qpass("compress a.png --rank 2 --keep-times"), qpass("decompress a.qpass")
    assert os.stat("a.qpass").st_mtime == os.stat("a.recon.png").st_mtime == 1.2e9 < os.stat("a.decoded.png").st_mtime
