"""`qpass superres`."""

from __future__ import annotations

import click

from qpass_cli.choices import REDUCTIONS
from qpass_cli.cli.batch.naming import Naming
from qpass_cli.cli.batch.restoring import run_restoration
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import LOOP_NAMES, as_usage_errors, batch_options, loop_options, take
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.restoration.superresolution.request import choose_enlargement


@click.command(cls=GroupedCommand, examples=("photo.jpg --scale 2", "small/ --width 1920 --effort fast -o large/"))
@click.option("--scale", type=float, metavar="X", help="How many times larger: any number above 1.")
@click.option("--width", type=int, metavar="W", help="The width of the result, in place of --scale.")
@click.option("--height", type=int, metavar="H", help="The height of the result, in place of --scale.")
@click.option("--denoise/--no-denoise", default=True, help="Remove any noise and JPEG damage first.  [default: on]")
@click.option("--pixel-art", is_flag=True, help="Make each pixel a square of its exact colour.")
@click.option("--simulate", is_flag=True, help="Reduce a good image first, and score the result beside bicubic.")
@click.option(
    "--reduction",
    type=click.Choice(REDUCTIONS),
    default=REDUCTIONS[0],
    help="How the small image was made.  [default: bicubic]",
)
@loop_options
@batch_options
def superres(**options: object) -> int:
    """Enlarge pictures, more sharply than interpolation does.

    Give one of --scale, --width and --height. Writes NAME.x2.png, NAME.w1920px.png or NAME.h1080px.png.
    An INPUT is an image, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        restoration = choose_restoration(**take(options, *LOOP_NAMES))
        request = choose_enlargement(
            restoration, **take(options, "scale", "width", "height", "reduction", "simulate", "denoise", "pixel_art")
        )
    columns = ("width", "height", "psnr_db", "bicubic_psnr_db", "psnr_y_db", "bicubic_psnr_y_db", "ssim")
    tag = f"x{request.scale:g}" if request.scale else f"w{request.width}px" if request.width else f"h{request.height}px"
    return run_restoration("superres", request, columns, options, naming=Naming(tag), simulates=request.simulate)
