from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"


@pytest.fixture
def data():
    """The public test images, which lie beside the checkout and are not part of it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test images are not at ../shared/data")
    return folder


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
