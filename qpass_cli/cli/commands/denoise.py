"""`qpass denoise`."""

from __future__ import annotations

import click

from qpass_cli.cli.batch.restoring import run_restoration
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import as_usage_errors, batch_options, method_options, restoration_options, take
from qpass_cli.linalg.method import DEFAULT_PASSES, METHOD_NAMES
from qpass_cli.restoration.denoising.request import choose_denoising
from qpass_cli.restoration.request import choose_restoration


@click.command(
    cls=GroupedCommand, examples=("photo.jpg --compare both.png", "old/ --strength 0.7 --format same -o clean/")
)
@click.option("--strength", type=float, default=1.0, metavar="X", help="Under 1 keeps some grain.  [default: 1]")
@click.option("--sigma", type=float, metavar="S", help="White noise, in levels of 255.  [default: measured]")
@click.option("--add-noise", type=float, metavar="S", help="Add white noise to a good image, and score the repair.")
@click.option("--sequence", is_flag=True, help="The inputs, in natural order, are the frames of one sequence.")
@restoration_options
@method_options("3", "0, or 5 for whole")
@batch_options
def denoise(**options: object) -> int:
    """Remove noise, hot pixels, sensor stripes and JPEG damage.

    All are measured in each image, and a clean one is left as it is. The frames of an animation, stack or video
    clean each other. Writes NAME.denoised.png. An INPUT is a file, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        given = take(options, "effort", "layout", "rank", "seed", *METHOD_NAMES)
        restoration = choose_restoration(**given, whole_passes=DEFAULT_PASSES)
        request = choose_denoising(restoration, **take(options, "sigma", "strength", "add_noise"))
    columns = ("sigma", "removed", "noisy_psnr_db", "psnr_db", "ssim")
    return run_restoration("denoise", request, columns, options, simulates=request.add_noise is not None)
