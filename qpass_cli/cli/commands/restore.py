"""`qpass restore`."""

from __future__ import annotations

import re

import click

from qpass_cli.catalogue import COMMANDS
from qpass_cli.cli.batch.naming import Extra, Naming
from qpass_cli.cli.batch.restoring import run_restoration
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import as_usage_errors, batch_options, effort_options, masks_option, seed_option, take
from qpass_cli.errors import QpassError
from qpass_cli.restoration.automatic.request import SKIPPABLE, choose_restoring
from qpass_cli.restoration.request import choose_restoration


class _RestoreCommand(GroupedCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Give a bare --scratches its amount, so that it does not take the input after it for one."""
        following = [*args[1:], ""]
        args = [
            "--scratches=1" if word == "--scratches" and not re.fullmatch(r"-?[\d.]+", after) else word
            for word, after in zip(args, following, strict=False)
        ]
        return super().parse_args(ctx, args)


@click.command(cls=_RestoreCommand, examples=("scans/ --scratches -o restored/", "dark.jpg --compare both.png"))
@click.option(
    "--scratches", type=float, metavar="[AMOUNT]", help="Also fill dust and cracks; over 1 finds more.  [default: off]"
)
@click.option("--skip", multiple=True, metavar="STEP,...", help=f"Leave out any of {', '.join(SKIPPABLE)}.")
@click.option("--scale", type=float, metavar="X", help="Finish by enlarging this many times.")
@masks_option("Also write the scratches that were found, to correct and give to inpaint --mask.")
@effort_options
@seed_option
@batch_options
def restore(masks: str | None, **options: object) -> int:
    """Fix old scans and dark photos, or any photo whose fault you cannot name.

    It measures each picture, and corrects only what is wrong with it: specks, a printed screen, noise, JPEG damage,
    blur, darkness and fading. Writes NAME.restored.png. An INPUT is a file, a folder, a pattern, or - for
    standard input.
    """
    with as_usage_errors():
        request = choose_restoring(
            choose_restoration(**take(options, "effort", "seed")), **take(options, "scratches", "skip", "scale")
        )
        if masks is not None and not request.scratches:
            raise QpassError("--masks writes what --scratches finds; add that, or leave it out")
    naming = Naming(COMMANDS["restore"].tag, extras=Extra.masks(masks))
    return run_restoration("restore", request, ("removed", "psnr_db", "ssim"), options, naming=naming)
