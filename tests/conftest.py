import json
import os
import shlex
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image

from qpass_cli.cli.main import run
from qpass_cli.runtime.threads import limit_threads

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"


class PublicImages:
    """They are not part of the project. Asking for a folder that is absent skips the test."""

    def __truediv__(self, name):
        folder = Path(os.environ.get("QPASS_TEST_DATA") or ROOT.parent / "shared" / "data", name)
        if not folder.is_dir():
            pytest.skip(f"no public images in {name}/: set QPASS_TEST_DATA (see docs/results.md)")
        return folder


@pytest.fixture(autouse=True)
def _one_thread_beside_other_workers(request):
    """Where pytest's workers fill the cores, threads only wait for each other. A test of threads keeps them."""
    is_about_threads = "limit_threads" in request.function.__code__.co_names
    with limit_threads(1) if "PYTEST_XDIST_WORKER" in os.environ and not is_about_threads else nullcontext():
        yield


@pytest.fixture
def data():
    return PublicImages()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def astronaut():
    pixels = np.array(Image.open(SAMPLES / "astronaut.png"))
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def photo(astronaut):
    """A small real photo whose sides are not multiples of a block."""
    return astronaut[70:163, 160:285]


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return [json.loads(line, parse_constant=refuse) for line in self.out.splitlines()]

    @property
    def record(self):
        (record,) = self.records
        return record


@pytest.fixture
def qpass(tmp_path, monkeypatch, capfd):
    """Runs a command line in this process, in an empty folder. Paths may follow as further arguments."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        ran = Ran(run([*shlex.split(line), *map(str, more)]), *capfd.readouterr())
        assert ran.status == status, ran.err
        assert "Traceback" not in ran.err and "a fault in qpass" not in ran.err
        return ran

    return call


@pytest.fixture
def save(tmp_path, photo):
    """Saves an image under the test's folder."""

    def call(name, pixels=photo, **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(path, **options)
        return path

    return call


def pixels_of(path):
    with Image.open(path) as image:
        return np.array(image)


def command(*arguments):
    """For a real process."""
    return [sys.executable, "-m", "qpass_cli", *map(str, arguments)]
