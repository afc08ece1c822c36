"""`qpass bench`."""

from __future__ import annotations

import os
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qpass_cli.bench import DEFAULT_MODEL, EXPERIMENTS, PAPER_EXPERIMENTS, title_of
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.display.progress import progress_bar
from qpass_cli.cli.display.table import print_table
from qpass_cli.cli.display.terminal import explain, plain, say
from qpass_cli.cli.options import force_option, quiet_option, seed_option
from qpass_cli.errors import QpassError, collect_notices, compiling_listeners
from qpass_cli.output.atomic import write_atomically
from qpass_cli.output.tabular import to_json

if TYPE_CHECKING:
    from qpass_cli.bench.result import Document

# The smoke run downloads nothing, and leaves out what only makes sense at full size.
# Those that need compiled kernels come last, so that a first run compiles while the others work.
_COMPILED = ("codecs", "completion", "superres", "denoise")
_SMOKE = ("compression", "random", "lorenz", "bounds", "speed", "streaming", *_COMPILED)
_GROUPS = {"paper": tuple(PAPER_EXPERIMENTS), "all": EXPERIMENTS}
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(
    cls=GroupedCommand,
    examples=("codecs denoise --images kodak/ -o results/", "paper --images kodak/"),
    epilog=f"Experiments: {', '.join(map(title_of, EXPERIMENTS))}. The name paper runs the paper's, and all runs all.",
)
@click.argument("names", metavar="[EXPERIMENT]...", nargs=-1, type=click.Choice((*EXPERIMENTS, *_GROUPS)))
@click.option(
    "--images",
    type=_FOLDER,
    metavar="DIR",
    help="A folder of photos; or of real pairs, clips or scenes.  [default: three small samples]",
)
@click.option("--photos", type=_FOLDER, metavar="DIR", help="For robustness: photos of objects.  [default: --images]")
@click.option(
    "--model",
    default=DEFAULT_MODEL,
    metavar="NAME",
    help=f"For robustness: a Hugging Face detector, or YOLO weights (.pt).  [default: {DEFAULT_MODEL}]",
)
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), help="[default: a new qpass-bench/]")
@click.option("--quick", is_flag=True, help="Use reduced sizes, as the smoke run does.")
@seed_option
@force_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each experiment.")
@quiet_option
def bench(
    names: tuple[str, ...],
    images: Path | None,
    photos: Path | None,
    model: str,
    output: Path | None,
    quick: bool,
    seed: int,
    force: bool,
    as_json: bool,
    quiet: bool,
) -> int:
    """Run the paper's experiments and ours.

    Each prints tables, and writes CSV, JSON and plots; index.html gathers all that the folder holds.
    With no EXPERIMENT it is a short smoke run.
    """
    from qpass_cli.bench.measure import compile_meanwhile
    from qpass_cli.bench.page import PAGE_NAME, build_page, is_own_page
    from qpass_cli.bench.result import Settings
    from qpass_cli.bench.store import files_of, run_and_store

    chosen = tuple(dict.fromkeys(one for name in names for one in _GROUPS.get(name, (name,)))) or _SMOKE
    folder, failed = output or _new_folder(), False
    page = folder / PAGE_NAME
    taken = [path for name in chosen for path in files_of(name, folder) if os.path.lexists(path)]
    if not force and (taken := taken + [page] * (page.exists() and not is_own_page(page))):
        raise QpassError(f"{taken[0]} exists; add --force to replace it, or choose another folder with -o")
    compiling_listeners.clear()  # The experiments take far longer than compiling, so it is not announced.
    folder.mkdir(parents=True, exist_ok=True)
    compiler = None if names else compile_meanwhile()
    for name in chosen:
        if compiler and name in _COMPILED:
            compiler.wait()
        try:
            with progress_bar(name, 1, wanted=not quiet) as show, collect_notices():
                source = photos if name == "robustness" and photos else images
                settings = Settings(source, quick or not names, seed, model, show)
                document = run_and_store(name, settings, folder, replace=force)
        except (QpassError, OSError, MemoryError) as error:
            failed = True
            say("error", f"{name}: {explain(error)}")
            if as_json:
                print(to_json({"experiment": name, "error": explain(error)}), flush=True)
            continue
        if as_json:
            print(to_json(document), flush=True)
        elif not quiet:
            _show(document)
    with collect_notices() as notices:
        write_atomically(page, build_page(folder), replace=True)
    if not quiet:
        for notice in notices:
            say("notice", notice)
        say("wrote", str(page))
    return int(failed)


def _new_folder() -> Path:
    candidates = (Path("qpass-bench" + (f"-{number}" if number > 1 else "")) for number in count(1))
    return next(folder for folder in candidates if not os.path.lexists(folder))


def _show(document: Document) -> None:
    from qpass_cli.bench.result import cells

    print(f"\n== {title_of(document['experiment'])}{' (quick)' * document['quick']} ==")
    for title, rows in document["tables"].items():
        if rows:
            print(f"\n{plain(title)}")
            print_table(*cells(rows))
    for line in (*document["notes"], *(f"Skipped {what}: {remedy}" for what, remedy in document["skipped"].items())):
        print(plain(line), flush=True)
