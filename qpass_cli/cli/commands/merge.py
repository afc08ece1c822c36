"""`qpass merge`."""

from __future__ import annotations

import click

from qpass_cli.catalogue import COMMANDS
from qpass_cli.choices import MOVINGS
from qpass_cli.cli.batch.naming import Extra, Naming
from qpass_cli.cli.batch.restoring import run_restoration
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import as_usage_errors, batch_options, masks_option, seed_option, take
from qpass_cli.restoration.merging.request import choose_merging


@click.command(
    cls=GroupedCommand,
    examples=("street.mp4 --masks moved/ -o empty.png", "family/ --moving keep"),
    everyday=("moving", "passes"),
)
@click.option(
    "--moving",
    type=click.Choice(MOVINGS),
    default=MOVINGS[0],
    help="Remove what moves, or keep it as the first shot has it.  [default: remove]",
)
@click.option("--passes", type=int, metavar="N", help="Reads of the input; 1 merges a sample of it.  [default: 2]")
@click.option("--rank", type=int, metavar="K", help="One more than the ways in which the light changes.  [default: 2]")
@click.option("--align/--no-align", default=True, help="Move each shot onto the first.  [default: on]")
@masks_option("Also write what moved in each frame, for inpaint --mask.")
@seed_option
@batch_options
def merge(masks: str | None, **options: object) -> int:
    """Merge many shots of one scene into one clean picture.

    Passers-by and noise are gone, and nothing is invented. Writes NAME.merged.png. The INPUT is several photos, a
    folder of them, an animation, a video, or - for standard input. The first shot gives the viewpoint and the metadata.
    """
    with as_usage_errors():
        request = choose_merging(**take(options, "passes", "rank", "align", "moving", "seed"))
    naming = Naming(COMMANDS["merge"].tag, merges=True, extras=Extra.masks(masks))
    columns = ("width", "height", "rank", "passes", "psnr_db", "ssim")
    return run_restoration("merge", request, columns, options | {"sequence": True}, naming=naming)
