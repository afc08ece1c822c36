import ast
import re
import subprocess
import sys

import pytest
from conftest import ROOT

PACKAGE = ROOT / "qpass_cli"
CODERS = sorted(path.parent.name for path in PACKAGE.glob("codec/coders/*/__init__.py"))


def modules_of(part):
    return sorted((PACKAGE / part).rglob("*.py")) or [PACKAGE / f"{part}.py"]


def nodes_of(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported_under(part):
    """Return every name that a module or a package imports, inside functions too."""
    nodes = [node for path in modules_of(part) for node in nodes_of(path)]
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    return {f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".") for node in imports for alias in node.names}


def layers_in_the_map():
    """Return the names in each row of the code map's first table, from the top."""
    table = (ROOT / "docs/code-map.md").read_text(encoding="utf-8").split("|---|---|---|\n")[1].split("\n\n")[0]
    return [re.findall(r"`(\w+)/?`", row.split("|")[1]) for row in table.splitlines()]


LAYERS = layers_in_the_map()
PARTS = [name for row in LAYERS for name in row]


def test_the_map_has_the_whole_package():
    found = [path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()]
    assert sorted(PARTS) == sorted(name for name in found if not name.startswith("__"))


@pytest.mark.parametrize("part", PARTS)
def test_imports_point_down_the_map(part):
    row = next(index for index, names in enumerate(LAYERS) if part in names)
    allowed = {part, "__version__", *(name for names in LAYERS[row + 1 :] for name in names)}
    assert {name.split(".")[1] for name in imported_under(part) if name.startswith("qpass_cli.")} <= allowed


@pytest.mark.parametrize("part", sorted({*PARTS} - {"cli"}))
def test_only_the_command_prints(part):
    assert not [name for name in imported_under(part) if name.startswith(("click.", "rich."))]
    calls = [node.func for path in modules_of(part) for node in nodes_of(path) if isinstance(node, ast.Call)]
    assert not {"print", "sys.exit"} & set(map(ast.unparse, calls))


@pytest.mark.parametrize("part", sorted({*PARTS} - {"cli", "bench", "catalogue", "errors"}))
def test_the_librarys_messages_name_no_flag(part):
    for path in modules_of(part):
        nodes = list(nodes_of(path))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        advice = {
            node.args[0] for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "on_command_line"
        }
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings | advice]
        assert not [text for text in texts if isinstance(text, str) and re.search(r"(^| )--[a-z]{2}", text)], path


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        *((f"codec/{shared}", ["codec.coders"]) for shared in ("container", "entropy", "rate", "transform")),
        *((f"codec/coders/{name}", [f"codec.coders.{other}" for other in CODERS if other != name]) for name in CODERS),
    ],
)
def test_no_part_of_the_codec_knows_another_coder(folder, barred):
    prefixes = tuple(f"qpass_cli.{name}." for name in barred)
    assert [name for name in imported_under(folder) if name.startswith(prefixes)] == []


def test_decoding_a_new_file_loads_no_older_coder():
    script = "import sys, qpass_cli; qpass_cli.decompress(sys.argv[1]); print(*sys.modules)"
    golden = ROOT / "tests/golden/v2/eye-rgb.qpass"
    loaded = subprocess.run([sys.executable, "-c", script, golden], capture_output=True, text=True, check=True).stdout
    assert "coders.blocks" in loaded
    assert not any(name in loaded for name in ("coders.legacy", "coders.whole", "constriction"))


def private_names_of_numba(path):
    """Return what a module imports from inside Numba, and the private attributes and options that it uses."""
    imported = {name for name in imported_under(path.relative_to(PACKAGE).with_suffix("")) if name.startswith("numba.")}
    public = re.compile(r"numba\.(extending\.[a-zA-Z]\w*\.|(njit|types|config|literal_unroll)\.|)$")
    found = {name for name in imported if not public.match(name)}
    for node in nodes_of(path) if imported else ():
        owner = getattr(getattr(node, "value", None), "id", None)
        name = node.attr if isinstance(node, ast.Attribute) else node.arg if isinstance(node, ast.keyword) else None
        if name and ((re.match(r"_[a-z]", name) and owner != "self") or (owner, name) == ("numba", "core")):
            found.add(name)
    return found


def test_only_one_module_uses_numbas_private_names():
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py" and not path.with_suffix("").is_dir()]
    users = {path.name: names for path in paths if (names := private_names_of_numba(path))}
    assert set(users) == {"numba_internals.py"}, users
