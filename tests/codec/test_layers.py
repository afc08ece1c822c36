import ast
import subprocess
import sys

import pytest
from conftest import ROOT

PACKAGE = ROOT / "qpass_cli"
CODERS = sorted(path.parent.name for path in PACKAGE.glob("codec/coders/*/__init__.py"))


def imported_under(folder):
    """Every name that a module there imports, inside functions too."""
    nodes = [node for path in (PACKAGE / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    return {f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".") for node in imports for alias in node.names}


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("codec", ["restoration", "bench", "cli"]),
        ("restoration", ["codec", "bench", "cli"]),
        ("imaging", ["codec", "restoration", "bench", "cli"]),
        *((f"codec/{shared}", ["codec.coders"]) for shared in ("container", "entropy", "rate", "transform")),
        *((f"codec/coders/{name}", [f"codec.coders.{other}" for other in CODERS if other != name]) for name in CODERS),
    ],
)
def test_imports_point_down(folder, barred):
    prefixes = tuple(f"qpass_cli.{name}." for name in barred)
    assert [name for name in imported_under(folder) if name.startswith(prefixes)] == []


def test_decoding_a_new_file_loads_no_older_coder():
    script = "import sys, qpass_cli; qpass_cli.decompress(sys.argv[1]); print(*sys.modules)"
    golden = ROOT / "tests/golden/v2/eye-rgb.qpass"
    loaded = subprocess.run([sys.executable, "-c", script, golden], capture_output=True, text=True, check=True).stdout
    assert "coders.blocks" in loaded
    assert not any(name in loaded for name in ("coders.legacy", "coders.whole", "constriction"))
