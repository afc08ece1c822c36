import os
import signal
import subprocess
import sys
import time

import pytest
from conftest import command

from qpass_cli import decompress

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_carries_on_past_a_bad_image(qpass, save, tmp_path):
    for name in ("in/a.png", "in/z.JPG", "in/sub/c.png", "in/.hidden.png"):
        save(name)
    (tmp_path / "in" / "notes.txt").write_text("not an image")
    (tmp_path / "in" / "bad.png").write_text("not an image")
    ran = qpass("compress in --rank 2 --json", status=1)
    assert [(record["input"], "error" in record) for record in ran.records] == [
        ("in/a.png", False),
        ("in/bad.png", True),
        ("in/z.JPG", False),
    ]
    assert "2 done, 1 failed, 1 other files skipped" in ran.err
    again = qpass("compress in --rank 2 --json --force -j 1", status=1)
    assert [record["input"] for record in again.records] == ["in/a.png", "in/bad.png", "in/z.JPG"]


def test_recursive_mirrors_the_tree(qpass, save, tmp_path):
    save("in/a.png"), save("in/sub/a.png")
    qpass("compress in -r --rank 2 --no-preview -o out -j 1")
    qpass("decompress out -r -j 1")
    assert set(contents(tmp_path / "out")) == {"a.qpass", "sub/a.qpass", "a.decoded.png", "sub/a.decoded.png"}


def test_patterns_and_repeats(qpass, save):
    save("a[1].png"), save("b.png"), save("b.recon.png"), save("c.jpg")
    ran = qpass("compress *.png a[1].png ./b.png --rank 1 --json -j 1 -o out/")
    assert [record["input"] for record in ran.records] == ["a[1].png", "b.png"]
    assert "matches no" in qpass("compress *.gif", status=1).err
    assert "none.png: no such file" in qpass("compress none.png", status=1).err


@pytest.mark.parametrize("options", ["a.png a.jpg", "a.png a.jpg -o one.qpass", "a.png -o a.png", "a.png -o link.png"])
def test_clashes_are_caught_before_any_work(qpass, save, tmp_path, options):
    (tmp_path / "link.png").symlink_to(save("a.png"))
    save("a.jpg")
    before = contents(tmp_path)
    qpass(f"compress --force {options}", status=2)
    assert contents(tmp_path) == before


def test_force_and_skip_existing(qpass, save, tmp_path):
    save("a.png"), save("b.png")
    qpass("compress a.png --rank 2")
    before = contents(tmp_path)
    assert "--force" in qpass("compress a.png --rank 3", status=1).err
    assert contents(tmp_path) == before
    assert ["skipped" in record for record in qpass("compress . --rank 3 --skip-existing --json").records] == [
        True,
        False,
    ]
    assert contents(tmp_path)["a.qpass"] == before["a.qpass"]
    (tmp_path / "a.recon.png").unlink()
    assert "other settings" in qpass("compress a.png --rank 3 --skip-existing", status=1).err
    qpass("compress a.png --rank 2 --skip-existing")
    assert contents(tmp_path)["a.recon.png"] == before["a.recon.png"]
    qpass("compress a.png --rank 3 --force")
    assert contents(tmp_path)["a.qpass"] == contents(tmp_path)["b.qpass"]


@pytest.mark.parametrize("line", ["compress", "compress --rank 9", "inpaint --drop 0.5 --effort fast"])
def test_jobs_change_nothing(qpass, save, astronaut, tmp_path, line):
    for index in range(3):
        save(f"in/{index}.png", astronaut[100 * index :][:150, :250])
    qpass(f"{line} in -j 1 -o one/"), qpass(f"{line} in -j 2 -o two/")
    assert contents(tmp_path / "one") == contents(tmp_path / "two") != {}


@pytest.fixture
def running_batch(save, astronaut, tmp_path):
    """A real process, caught once it has written something."""
    for index in range(14):
        save(f"in/{index}.bmp", astronaut[:256])
    arguments = command("compress", tmp_path / "in", "-j", 2, "-o", f"{tmp_path}/out/", "--rank", 30)
    # A shell starts a background job with Ctrl-C ignored, and the batch would inherit that.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True)
    signal.signal(signal.SIGINT, handler)
    with process:
        while not list(tmp_path.glob("out/*.qpass")) and process.poll() is None:
            time.sleep(0.005)
        yield process


@posix_only
def test_a_batch_survives_the_death_of_a_worker(running_batch, tmp_path):
    psutil = pytest.importorskip("psutil")
    max(psutil.Process(running_batch.pid).children(), key=lambda child: child.memory_info().rss).kill()
    running_batch.communicate()
    assert running_batch.returncode == 0
    assert len(contents(tmp_path / "out")) == 28


@posix_only
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (9, -9)])
def test_an_interrupted_batch_leaves_whole_files_and_resumes(running_batch, qpass, tmp_path, number, status):
    (os.killpg if number == signal.SIGINT else os.kill)(running_batch.pid, number)
    # This returns only once the workers, which share the pipes, have gone too.
    _, errors = running_batch.communicate(timeout=60)
    assert running_batch.returncode == status and b"Traceback" not in errors
    for path in tmp_path.glob("out/*.qpass"):
        assert decompress(path.read_bytes()).shape == (256, 512, 3)
    assert number == 9 or not list(tmp_path.glob("out/.*"))
    qpass("compress in -o out/ --rank 30 --skip-existing -j 1")
    assert len(list(tmp_path.glob("out/[0-9]*"))) == 28


@posix_only
def test_a_full_disk_keeps_the_old_file(save, tmp_path):
    import resource

    (tmp_path / "a.qpass").write_bytes(b"old")
    ran = subprocess.run(
        command("compress", save("a.png"), "--rank", 20, "--force"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 1 and len(ran.stderr.splitlines()) == 1 and "a.qpass" in ran.stderr
    assert sorted(os.listdir(tmp_path)) == ["a.png", "a.qpass"]
    assert (tmp_path / "a.qpass").read_bytes() == b"old"


@posix_only
def test_a_link_to_a_folder_is_not_followed(qpass, save, tmp_path):
    save("in/a.png"), save("elsewhere/b.png")
    (tmp_path / "in" / "link").symlink_to(tmp_path / "elsewhere")
    assert qpass("compress in -r --rank 1 --json").record["input"] == "in/a.png"
