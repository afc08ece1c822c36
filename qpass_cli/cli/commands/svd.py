"""`qpass svd`."""

from __future__ import annotations

import os
import sys
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

import click

from qpass_cli.catalogue import FACTORS
from qpass_cli.choices import PRECISIONS, Precision
from qpass_cli.cli.batch.inputs import STANDARD_STREAM, Input
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.naming import Naming, named_after, names_folder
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


@click.command(
    cls=GroupedCommand,
    examples=("huge.npy --tol 0.01 --passes 1 --memory 2GB", "clip.mp4 --rank 5 --center"),
    everyday=("rank", "passes"),
)
@click.argument("matrix", type=PATH)
@click.option("--rank", type=click.IntRange(1), metavar="K", help="How many singular triplets.")
@click.option("--tol", type=float, metavar="T", help="Find the smallest rank with this relative Frobenius error.")
@click.option("--max-rank", type=int, metavar="K", help="The most that --tol may choose.  [default: 200]")
@click.option("-o", "--output", type=PATH, help="A .npz file, a folder or -.  [default: NAME.factors.npz]")
@click.option("--memory", metavar="SIZE", help="For the row blocks, as in 256MB or 2GiB.  [default: 512MB]")
@click.option("--variable", metavar="NAME", help="Which array of a MATLAB file or Zarr group.")
@click.option(
    "--precision", type=click.Choice(PRECISIONS), default="full", help="mixed runs all passes but the last in float32."
)
@click.option("--center", is_flag=True, help="Take away the mean row first, at no extra pass.")
@click.option("--canonical", is_flag=True, help="Turn each pair of vectors to a form that runs can be compared in.")
@method_options()
@scheduler_option
@force_option
@reporting_options
def svd(matrix: str, precision: Precision, **options: object) -> int:
    """Factor a quaternion matrix of any size.

    MATRIX holds an (m, n, 4) or (m, n, 3) array: a .npy file, a Zarr array or a MATLAB file. Or it is a video, an
    animation, a stack or a folder of frames, with one frame a row. - is standard input, which needs --passes 1.
    The output has the arrays u, s and v, and with --center, mean.
    """
    from qpass_cli.linalg.sources.memory import parse_memory

    with as_usage_errors():
        method = replace(choose_method(**take(options, *METHOD_NAMES)), precision=precision)
        size = choose_size(**take(options, "rank", "tol", "max_rank"))
        request = _Request(
            size, method, **take(options, "memory", "variable", "scheduler", "seed", "center", "canonical")
        )
        parse_memory(request.memory)
        needs_more_readings = request.scheduler or (method.passes > 1 and method.algorithm != "exact")
        if Output(matrix, "npy").is_stream and needs_more_readings:
            raise QpassError("a pipe can be read only once, here; use --passes 1 with no --scheduler, or a file")
    columns = ("rank", "algorithm", "passes", "bytes_read", "relative_error", "seconds")
    task = Task(partial(_work, request), _FactorNaming(None), columns, reads="matrix")
    return run_batch(task, options | {"inputs": [matrix], "jobs": None})


@dataclass(frozen=True)
class _Request:
    size: Size
    method: Method
    memory: str | None
    variable: str | None
    scheduler: str | None
    seed: int
    center: bool
    canonical: bool


class _FactorNaming(Naming):
    def outputs(
        self, item: Input, output: str | None, image_format: str | None, *, many: bool, found: bool
    ) -> dict[str, Output]:
        if output is None or names_folder(output, in_batch=False):
            # A folder such as x.zarr loses its extension, as a file does.
            stem = Path(item.stem).stem if os.path.isdir(item.name) else item.stem
            return {FACTORS: named_after(replace(item, stem=stem), output, "factors.npz")}
        return {FACTORS: Output(output, "npz")}


def _work(request: _Request, job: Job) -> Record:
    from qpass_cli.linalg.driver import shortfall

    factors = _factor(request, job)
    job.outputs.files[FACTORS] = partial(_save, factors.canonical() if request.canonical else factors)
    record = _figures(factors)
    if factors.tol_met is False:
        record["error"] = f"{shortfall(factors, request.size)}; the best factors were written"
    return record


def _factor(request: _Request, job: Job) -> Factors:
    from qpass_cli.cli.batch.cluster import connect
    from qpass_cli.imaging.matrices import holds_frames, open_matrix
    from qpass_cli.linalg.driver import factorise_to_size
    from qpass_cli.linalg.sources.dispatch import as_source
    from qpass_cli.linalg.sources.files import open_as_dask_array

    name, memory, variable = job.input.name, request.memory, request.variable
    with ExitStack() as stack:
        if request.scheduler:
            if holds_frames(Path(name)):
                raise QpassError("frames are decoded in order, on one machine; leave out --scheduler")
            source = as_source(open_as_dask_array(Path(name), memory=memory, variable=variable))
            stack.enter_context(connect(request.scheduler))
        else:
            file: BinaryIO | Path | str = sys.stdin.buffer if name == STANDARD_STREAM else name
            if name == STANDARD_STREAM and is_video(_peeked()):  # It can be far larger than memory.
                file = cast(Path, job.outputs.spool.drain(sys.stdin.buffer))
            source = open_matrix(file, memory=memory, variable=variable)
        if progress := job.progress:
            source.observer = lambda: progress(min(1, source.bytes_read / source.stored_bytes / request.method.passes))
        return factorise_to_size(source, request.size, request.method, request.seed, center=request.center)


def _peeked() -> bytes:
    return bytes(sys.stdin.buffer.peek(HEAD_BYTES)) if hasattr(sys.stdin.buffer, "peek") else b""


def _save(factors: Factors, stream: BinaryIO) -> None:
    import numpy as np

    mean: dict[str, Any] = {} if factors.mean is None else {"mean": factors.mean}
    np.savez(stream, u=factors.u, s=factors.s, v=factors.v, **mean)


def _figures(factors: Factors) -> Record:
    if (factors.relative_error or 0) < factors.error_floor:
        notify(
            f"the relative error is below {factors.error_floor:g}, the least that {factors.s.dtype} can resolve "
            "without another pass"
        )
    figures: Record = {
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
