"""`qpass compile` leaves nothing for a later run to compile."""

import json
import subprocess
import sys

import pytest
from conftest import SAMPLES

# Numba compiles or loads a kernel once for each signature, so a new signature is what a later run would compile.
SCRIPT = """
import importlib, json, pathlib, sys, warnings
sys.modules["constriction"] = None  # Without it the range coder needs kernels too.
import numpy as np
from PIL import Image
import qpass_cli as qpass
from qpass_cli.cli.main import run

def signatures():
    found = {}
    for path in (package := pathlib.Path(qpass.__file__).parent).rglob("*.py"):
        if "runtime.jit" in path.read_text():
            module = importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            for value in vars(module).values():
                if getattr(value, "targetoptions", {}).get("nogil"):
                    found[f"{value.__module__}.{value.__name__}"] = sorted(map(str, value.signatures))
    return found

assert run(["compile", "-q", "-j", "1"]) == 0
ahead = signatures()
warnings.simplefilter("ignore", qpass.QpassWarning)
photo = np.asarray(Image.open(sys.argv[1]))[:141, 100:275]
deep_grey, bright, clear = photo[..., 0] * np.uint16(257), (photo / 99) ** 4, np.dstack([photo, photo[..., 1]])
for image in (photo, np.asfortranarray(photo), deep_grey, bright, clear):
    for target in ({}, {"quality": 50}, {"psnr": 30}, {"lossless": True}, {"passes": 4}, {"rank": 8}):
        qpass.decompress(qpass.compress(image, **target))
    qpass.denoise(image[:60], 10), qpass.superres(image[:30, :40], 3), qpass.find_impulses(image)
    qpass.inpaint(image, box=(9, 9, 40, 50), effort="fast")
    qpass.inpaint(image[:40], drop=0.3, effort="fast", algorithm="krylov", passes=4)
print(json.dumps([ahead, signatures()]))
"""


@pytest.fixture(scope="module")
def signatures():
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT, SAMPLES / "coffee.png"]))


def test_every_kernel_is_compiled(signatures):
    ahead, _ = signatures
    missed = [name for name, compiled in ahead.items() if not compiled]
    assert len(ahead) > 20 and not missed, f"cli/rehearsal.py needs a command or picture that reaches {missed}"


def test_other_pictures_and_options_compile_nothing_more(signatures):
    ahead, later = signatures
    assert later == ahead, "cli/rehearsal.py needs a picture of this kind, or the kernel's caller should convert it"


def test_it_fails_where_nothing_can_be_kept():
    script = (
        "from qpass_cli.runtime import kernel_store as s; s._folders = lambda _: (); import qpass_cli.cli.main as m"
    )
    line = [sys.executable, "-c", f"{script}; m.main()", "compile", "-q", "-j", "1"]
    ran = subprocess.run(line, capture_output=True, text=True)
    assert ran.returncode == 1 and ran.stderr.count("\n") == 1 and "set NUMBA_CACHE_DIR" in ran.stderr


def test_on_several_cores():
    # The tests above show that the pictures reach every kernel, so here the animation is enough.
    script = (
        "from qpass_cli.catalogue import COMMANDS as c; c |= {name: c[name]._replace(trials=()) for name in c}; "
        "import qpass_cli.cli.main as m; m.main()"
    )
    ran = subprocess.run([sys.executable, "-c", script, "compile", "-j", "2"], capture_output=True, text=True)
    assert ran.returncode == 0 and ran.stderr.endswith("later runs load the result\n") and not ran.stdout
