import os
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest
from conftest import ROOT, SAMPLES

import qpass_cli
from qpass_cli.cli.main import qpass as program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def run_in_clone(tmp_path):
    """Runs a program in a folder that has the samples, with this installation's `qpass` and `python` on the path."""
    for folder in (SAMPLES, ROOT / "sample_frames"):
        shutil.copytree(folder, tmp_path / folder.name)
    environment = os.environ | {"PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]}

    def call(*arguments):
        ran = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr

    return call


@pages_with("python")
def test_python_examples_run(page, run_in_clone):
    if "matplotlib" in page.read_text():
        pytest.importorskip("matplotlib")
    run_in_clone(sys.executable, "-c", "\n".join(blocks(page, "python")))


@pages_with("sh")
def test_shell_examples_run(page, run_in_clone, qpass):
    """A plain qpass command runs in this process, which saves loading Numba, and at the least effort unless it says."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if re.fullmatch(r"qpass [^|<>&;$*#]*", line):
            takes_effort = re.match("qpass (deblur|denoise|inpaint|restore|superres) (?!.*--effort)", line)
            qpass(line.removeprefix("qpass ") + " --effort fast" * bool(takes_effort))
        else:
            run_in_clone("bash", "-euo", "pipefail", "-c", line)


def test_commands_that_are_only_shown_parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("kodak"), os.mkdir("coco"), os.mkdir("pairs")
    lines = [line for page in PAGES for block in blocks(page, "bash") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("qpass ")]
    assert commands
    for name, *arguments in commands:
        assert not program.get_command(None, name).make_context(name, arguments).args


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def words_of_the_manual():
    """Whole words and options, so that `--psnr` is not found in `--min-psnr`, nor `svd` in `qsvd`."""
    return set(re.findall(r"(?<![\w-])-{0,2}\w[\w-]*", "".join(page.read_text() for page in PAGES)))


def test_every_public_name_loads_and_is_documented():
    modules = (qpass_cli, qpass_cli.quaternion)
    assert {getattr(module, name).__name__ for module in modules for name in module.__all__} <= words_of_the_manual()


def options_of_the_commands():
    commands = [program.get_command(None, name) for name in program.list_commands(None)]
    options = [option for command in commands for option in command.params if isinstance(option, click.Option)]
    return [{*option.opts, *option.secondary_opts} for option in options]


def test_every_option_is_documented():
    words = words_of_the_manual()
    assert [spellings for spellings in options_of_the_commands() if not spellings & words] == []


def test_every_documented_option_exists():
    text = "".join(page.read_text() for page in PAGES)
    mentioned = set(re.findall(r"(?<![\w-])--\w[\w-]*", " ".join(re.findall(r"`[^`\n]+`", text))))
    assert mentioned <= set().union({"--help", "--version"}, *options_of_the_commands())


def test_the_citation_names_this_version():
    assert f"\nversion: {qpass_cli.__version__}\n" in (ROOT / "CITATION.cff").read_text()
