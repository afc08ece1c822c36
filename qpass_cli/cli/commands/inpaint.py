"""`qpass inpaint`."""

from __future__ import annotations

import click

from qpass_cli.catalogue import COMMANDS
from qpass_cli.choices import FILLS
from qpass_cli.cli.batch.naming import Extra, Naming
from qpass_cli.cli.batch.restoring import run_restoration
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import LOOP_NAMES, PATH, as_usage_errors, batch_options, loop_options, masks_option, take
from qpass_cli.restoration.inpainting.request import choose_inpainting
from qpass_cli.restoration.request import choose_restoration


@click.command(
    cls=GroupedCommand, examples=("photo.jpg --mask mask.png", "trip/ --box 3400,2750,520,140 --format same -o clean/")
)
@click.option("--mask", type=PATH, metavar="FILE", help="White marks what is missing. A folder is matched by name.")
@click.option("--box", multiple=True, metavar="X,Y,W,H", help="A rectangle to fill, from the top left. Repeatable.")
@click.option("--missing", metavar="WHAT", help="scratches[:AMOUNT], alpha, impulse, nodata, a value, or a colour.")
@click.option("--within", multiple=True, metavar="X,Y,W,H", help="Look for --missing only in this rectangle.")
@click.option(
    "--drop", type=float, metavar="FRACTION", help="Drop random pixels of a good image, and score the repair."
)
@click.option("--fill", type=click.Choice(FILLS), default="auto", help="[default: auto, texture for wide holes]")
@click.option("--avoid", type=PATH, metavar="MASK", help="White marks what texture must not be copied from.")
@click.option("--invert-mask", is_flag=True, help="Black marks what is missing.")
@click.option("--grow", type=int, default=0, metavar="N", help="Widen what is missing by N pixels.")
@click.option("--tolerance", type=float, metavar="T", help="How far from the colour, in levels of 255.  [default: 0]")
@masks_option("Also write what was filled, to correct and give back as --mask.")
@loop_options
@batch_options
def inpaint(masks: str | None, **options: object) -> int:
    """Fill in missing pixels, or remove an object.

    Give --box, or one of --mask, --missing and --drop. Writes NAME.inpainted.png, in which the other pixels are
    unchanged. An INPUT is an image, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        request = choose_inpainting(
            choose_restoration(**take(options, *LOOP_NAMES)),
            has_mask=options["mask"] is not None,
            has_avoid=options["avoid"] is not None,
            **take(options, "missing", "drop", "invert_mask", "grow", "tolerance", "box", "within", "fill"),
        )
    columns = ("layout", "missing_fraction", "rank", "passes", "psnr_db", "ssim")
    naming = Naming(COMMANDS["inpaint"].tag, extras=Extra.masks(masks))
    return run_restoration("inpaint", request, columns, options, naming=naming, simulates=request.drop is not None)
