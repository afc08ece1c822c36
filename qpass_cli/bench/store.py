"""Running an experiment, and the files that it leaves: NAME.json, NAME.csv and the pictures in NAME/."""

from __future__ import annotations

import inspect
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

import imageio.v3 as iio

from qpass_cli.bench.environment import describe_environment
from qpass_cli.bench.measure import timed
from qpass_cli.bench.peers import optional
from qpass_cli.bench.result import Document, Result, Settings
from qpass_cli.output.atomic import write_atomically
from qpass_cli.output.tabular import to_csv, to_json
from qpass_cli.runtime.threads import serial_blas


def files_of(name: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.json", folder / f"{name}.csv", folder / name]


def run_and_store(name: str, settings: Settings, folder: Path, *, replace: bool) -> Document:
    """Run an experiment and write its files. Return what NAME.json holds."""
    experiment = import_module(f"qpass_cli.bench.experiments.{name}")
    result: Result
    # On small matrices BLAS's threads only wait for each other, and for long on a busy machine.
    with serial_blas if settings.quick else nullcontext():
        result, seconds = timed(experiment.run, settings)

    def store(file: str, data: bytes) -> str:
        write_atomically(folder / file, data, replace=replace)
        return file

    plots = {}
    if result.plots and (drawing := optional("qpass_cli.bench.plots", "plots", result, "bench")):
        plots = {plot.title: store(f"{name}/plot{i}.png", drawing.draw(plot)) for i, plot in enumerate(result.plots, 1)}
    pictures = {
        caption: {
            label: store(f"{name}/picture{i}-{j}.png", iio.imwrite("<bytes>", pixels, extension=".png"))
            for j, (label, pixels) in enumerate(row.items(), 1)
        }
        for i, (caption, row) in enumerate(result.pictures.items(), 1)
    }
    document: Document = {
        "experiment": name,
        "about": " ".join((inspect.getdoc(experiment) or "").split()),
        "quick": settings.quick,
        "seed": settings.seed,
        "seconds": seconds,
        **describe_environment(),
        "tables": result.tables,
        "details": result.details,
        "notes": result.notes,
        "skipped": result.skipped,
        "plots": plots,
        "pictures": pictures,
    }
    rows = result.details or [{"table": title, **row} for title, table in result.tables.items() for row in table]
    store(f"{name}.csv", to_csv(rows))
    store(f"{name}.json", to_json(document, indent=1).encode())
    return document
