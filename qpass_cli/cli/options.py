"""The options that commands share, in groups."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from qpass_cli.choices import ALGORITHMS, EFFORTS, LAYOUTS, SKETCHES
from qpass_cli.errors import QpassError
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, WRITABLE_SUFFIXES
from qpass_cli.imaging.limits import DEFAULT_MAX_PIXELS
from qpass_cli.linalg.method import METHOD_NAMES
from qpass_cli.output.temporary import TemporaryFolderError
from qpass_cli.parsing.colours import WHITE, Colour, parse_colour
from qpass_cli.parsing.selection import parse_selection

Command = Callable[..., int]
Decorator = Callable[[Command], Command]
# Click hands a command its options by name, with no types.
Options = dict[str, Any]

# Paths are checked when they are used, so that one bad name does not stop a batch.
PATH = click.Path(readable=False, allow_dash=True)


def group(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def take(options: Options, *names: str) -> Options:
    return {name: options.pop(name) for name in names}


@contextmanager
def as_usage_errors() -> Iterator[None]:
    """Report the library's complaints about options as errors of the command line."""
    try:
        yield
    except TemporaryFolderError:  # Planning may have to read a pipe, and a full disk is no wrong usage.
        raise
    except QpassError as error:
        raise click.UsageError(str(error)) from error


def _finite(context: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number")
    return value


def _colour(context: click.Context, parameter: click.Parameter, value: str | None) -> Colour:
    if colour := WHITE if value is None else parse_colour(value):
        return colour
    raise click.BadParameter(f"{value!r} is not a colour such as black, #336699 or 51,102,153")


def _selection(context: click.Context, parameter: click.Parameter, value: str) -> slice:
    with as_usage_errors():
        return parse_selection(value)


seed_option = click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Random seed.  [default: 0]")


def method_options(passes: str = "3", oversample: str = "5") -> Decorator:
    return group(
        click.option("--passes", type=int, metavar="V", help=f"Reads of the matrix.  [default: {passes}]"),
        click.option("--power", type=int, metavar="Q", help="Power iterations; the same as 2Q + 2 passes."),
        click.option(
            "--oversample", type=int, metavar="P", help=f"Sketch columns past the rank.  [default: {oversample}]"
        ),
        click.option("--algorithm", type=click.Choice(ALGORITHMS), help="[default: subspace, or fused for 1 pass]"),
        click.option("--sketch", type=click.Choice(SKETCHES), default=SKETCHES[0], help="[default: quaternion]"),
        seed_option,
    )


layout_option = click.option(
    "--layout",
    type=click.Choice(LAYOUTS),
    help="Work on small patches, or take the QSVD of the whole image.  [default: patches, or whole with --rank]",
)
jobs_option = click.option("-j", "--jobs", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: all]")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only errors.")
force_option = click.option("--force", is_flag=True, help="Replace existing outputs. Inputs are never replaced.")
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on a Dask cluster; 'local' starts one here."
)

reporting_options = group(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each input."),
    click.option("--report", type=PATH, metavar="FILE", help="Write the figures to a .csv or .json file."),
    quiet_option,
)

input_options = group(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH),
    click.option("-r", "--recursive", is_flag=True, help="Go into subfolders; -o DIR/ mirrors the tree."),
)

frames_option = click.option(
    "--frames",
    default="all",
    callback=_selection,
    metavar="WHICH",
    help="Of an animation, stack or video: all, first, or A:B as in 0:10.  [default: all]",
)

batch_options = group(
    frames_option,
    click.option("-o", "--output", type=PATH, help="A file, a folder (DIR/) or -.  [default: beside the input]"),
    click.option(
        "--format",
        "image_format",
        type=click.Choice((*WRITABLE_SUFFIXES, *VIDEO_SUFFIXES, "same"), case_sensitive=False),
        metavar="EXT",
        help=f"Of files that qpass names or pipes: same, {', '.join(WRITABLE_SUFFIXES + VIDEO_SUFFIXES)}.  "
        "[default: png, or a video's own]",
    ),
    click.option(
        "--jpeg-quality",
        type=click.IntRange(1, 100),
        metavar="Q",
        help="Of JPEG, AVIF, HEIC and video; it makes WebP and JPEG XL lossy.  [default: 95, 90, 75, 90]",
    ),
    click.option(
        "--background",
        callback=_colour,
        metavar="COLOUR",
        help="What shows through transparency, in a format without it.  [default: white]",
    ),
    click.option("--strip", is_flag=True, help="Drop private metadata: EXIF, XMP, text, places. The colours stay."),
    click.option("--reference", type=PATH, metavar="FILE", help="Score against this image, or a folder's by name."),
    click.option("--min-psnr", type=float, callback=_finite, metavar="DB", help="Count a lower PSNR as a failure."),
    input_options,
    jobs_option,
    scheduler_option,
    force_option,
    click.option("--keep-times", is_flag=True, help="Give each output the date of its input."),
    click.option("--skip-existing", is_flag=True, help="Leave out inputs whose outputs exist, to resume a batch."),
    click.option(
        "--max-pixels",
        type=click.IntRange(1),
        default=DEFAULT_MAX_PIXELS,
        metavar="N",
        help=f"Refuse larger images.  [default: {DEFAULT_MAX_PIXELS}]",
    ),
    reporting_options,
)


def masks_option(help: str) -> Decorator:
    return click.option("--masks", type=PATH, metavar="DIR", help=help)


effort_options = group(
    click.option("--effort", type=click.Choice(EFFORTS), default="default", help="Trades time for quality."),
    click.option("--compare", type=PATH, metavar="FILE", help="Also write a before/after picture; DIR/ for many."),
)
restoration_options = group(
    effort_options,
    layout_option,
    click.option("--rank", type=int, metavar="K", help="Alone, it selects the paper's method (--layout whole)."),
)
loop_options = group(
    restoration_options,
    click.option("--smooth", type=float, metavar="SIGMA", help="For whole: the Gaussian blur.  [default: 0.6]"),
    click.option("--iterations", type=int, metavar="N", help="Rounds of the loop; whole stops once it converges."),
    method_options("3, or 2 for whole", "0, or 5 for whole"),
)
LOOP_NAMES = ("effort", "layout", "rank", "smooth", "iterations", "seed", *METHOD_NAMES)
