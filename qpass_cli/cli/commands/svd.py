"""`qpass svd`."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

import click

from qpass_cli.choices import ALGEBRAS, PRECISIONS, AlgebraName, Precision
from qpass_cli.cli.batch.factor_outputs import FactorNaming, make_outputs
from qpass_cli.cli.batch.inputs import STANDARD_STREAM
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.outputs import Output
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import (
    PATH,
    as_usage_errors,
    force_option,
    method_options,
    reporting_options,
    scheduler_option,
    take,
)
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.formats import HEAD_BYTES, is_video
from qpass_cli.linalg.method import METHOD_NAMES, Method, Size, choose_method, choose_size
from qpass_cli.records import Record

if TYPE_CHECKING:
    from qpass_cli.linalg.factors import Factors
    from qpass_cli.linalg.sources.base import Source

# A command loads Numba for just one factorisation, so the tiled kernel must repay that at once.
_COMPILES_FROM = 100_000_000


@click.command(
    cls=GroupedCommand,
    examples=(
        "huge.npy --tol 0.01 --passes 1 --memory 2GB",
        "clip.mp4 --rank 5 --center --modes modes/ --reconstruct smooth.mp4",
    ),
    everyday=("rank", "passes", "center", "reconstruct", "modes"),
)
@click.argument("matrix", type=PATH)
@click.option("--rank", type=click.IntRange(1), metavar="K", help="How many singular triplets.")
@click.option("--tol", type=float, metavar="T", help="Find the smallest rank with this relative Frobenius error.")
@click.option("--max-rank", type=int, metavar="K", help="The most that --tol may choose.  [default: 200]")
@click.option("-o", "--output", type=PATH, help="A .npz file, a folder or -.  [default: NAME.factors.npz]")
@click.option("--reconstruct", type=PATH, help="Also write the approximation: a .npy array, frames or a video.")
@click.option("--modes", type=PATH, metavar="DIR", help="Also write each mode as a picture, in this folder.")
@click.option(
    "--algebra",
    type=click.Choice(ALGEBRAS),
    help="What the entries are.  [default: quaternion for frames and for (m, n, 3 or 4), else as stored]",
)
@click.option("--memory", metavar="SIZE", help="For the row blocks, as in 256MB or 2GiB.  [default: 512MB]")
@click.option("--variable", metavar="NAME", help="Which array of a file that holds several.")
@click.option(
    "--precision", type=click.Choice(PRECISIONS), default="full", help="mixed runs all passes but the last in float32."
)
@click.option("--center", is_flag=True, help="Take away the mean row first, at no extra pass.")
@click.option("--canonical", is_flag=True, help="Turn each pair of vectors to a form that runs can be compared in.")
@method_options()
@scheduler_option
@force_option
@reporting_options
def svd(matrix: str, reconstruct: str | None, modes: str | None, precision: Precision, **options: object) -> int:
    """Factor a real, complex or quaternion matrix of any size.

    MATRIX is a .npy, .npz, CSV, Matrix Market, MATLAB, HDF5 or NetCDF file, or a Zarr array. Further axes are flattened
    into the row. Or it is a video, an animation, a stack or a folder of frames, with one frame a row. - is standard
    input, which needs --passes 1. The output has the arrays u, s and v, and with --center, mean.
    """
    from qpass_cli.linalg.sources.memory import parse_memory

    with as_usage_errors():
        method = replace(choose_method(**take(options, *METHOD_NAMES)), precision=precision)
        size = choose_size(**take(options, "rank", "tol", "max_rank"))
        naming = FactorNaming(
            None, reconstruct=reconstruct, modes=modes, most_modes=size.rank, has_mean=bool(options["center"])
        )
        given = take(options, "algebra", "memory", "variable", "scheduler", "seed", "center", "canonical")
        request = _Request(size, method, naming, force=bool(options["force"]), **given)
        parse_memory(request.memory)
        needs_more_readings = request.scheduler or (method.passes > 1 and method.algorithm != "exact")
        if Output(matrix, "npy").is_stream and needs_more_readings:
            raise QpassError("a pipe can be read only once, here; use --passes 1 with no --scheduler, or a file")
    columns = ("rank", "algorithm", "passes", "bytes_read", "relative_error", "seconds")
    task = Task(partial(_work, request), naming, columns, reads="matrix")
    return run_batch(task, options | {"inputs": [matrix], "jobs": None})


@dataclass(frozen=True)
class _Request:
    size: Size
    method: Method
    naming: FactorNaming
    algebra: AlgebraName | None
    memory: str | None
    variable: str | None
    scheduler: str | None
    seed: int
    center: bool
    canonical: bool
    force: bool


def _work(request: _Request, job: Job) -> Record:
    from qpass_cli.cli.batch.cluster import connect
    from qpass_cli.linalg.driver import factorise_to_size, shortfall
    from qpass_cli.linalg.sources.memory import parse_memory

    source = _open(request, job)
    source.read_as(request.algebra or source.default_algebra())
    source.compiles_from = _COMPILES_FROM
    request.naming.fit_to(source, job, force=request.force)
    if (progress := job.progress) and source.stored_bytes:
        source.observer = lambda: progress(min(1, source.bytes_read / source.stored_bytes / request.method.passes))
    with connect(request.scheduler) if request.scheduler else nullcontext():
        factors = factorise_to_size(source, request.size, request.method, request.seed, center=request.center)
    make_outputs(factors.canonical() if request.canonical else factors, source, job, parse_memory(request.memory))
    record = _figures(factors)
    if factors.tol_met is False:
        record["error"] = f"{shortfall(factors, request.size)}; the best factors were written"
    return record


def _open(request: _Request, job: Job) -> Source:
    from qpass_cli.imaging.matrices import holds_frames, open_matrix
    from qpass_cli.linalg.sources.files import open_as_dask_array

    name, memory, variable = job.input.name, request.memory, request.variable
    if request.scheduler:
        if holds_frames(Path(name)):
            raise QpassError("frames are decoded in order, on one machine; leave out --scheduler")
        array = open_as_dask_array(Path(name), memory=memory, variable=variable)  # This tells if Dask is missing.
        from qpass_cli.linalg.sources.cluster import DaskSource

        return DaskSource(array)
    file: BinaryIO | Path | str = sys.stdin.buffer if name == STANDARD_STREAM else name
    if name == STANDARD_STREAM and is_video(_peeked()):  # It can be far larger than memory.
        file = cast(Path, job.outputs.spool.drain(sys.stdin.buffer))
    return open_matrix(file, memory=memory, variable=variable)


def _peeked() -> bytes:
    return bytes(sys.stdin.buffer.peek(HEAD_BYTES)) if hasattr(sys.stdin.buffer, "peek") else b""


def _figures(factors: Factors) -> Record:
    if (factors.relative_error or 0) < factors.error_floor:
        notify(
            f"the relative error is below {factors.error_floor:g}, the least that {factors.s.dtype} can resolve "
            "without another pass"
        )
    figures: Record = {
        "algebra": factors.algebra,
        "rows": len(factors.u),
        "columns": len(factors.v),
        "algorithm": factors.algorithm,
        "rank": factors.rank,
        "passes": factors.passes,
        "bytes_read": factors.bytes_read,
        "relative_error": factors.relative_error,
        "error_floor": factors.error_floor,
    }
    if factors.tol_met is not None:
        figures["tol_met"] = factors.tol_met
    return figures
