"""`qpass deblur`."""

from __future__ import annotations

import click

from qpass_cli.catalogue import COMMANDS, PSF
from qpass_cli.cli.batch.naming import Extra, Naming
from qpass_cli.cli.batch.restoring import run_restoration
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import PATH, as_usage_errors, batch_options, effort_options, seed_option, take
from qpass_cli.restoration.deblurring.request import choose_deblurring
from qpass_cli.restoration.request import choose_restoration


@click.command(cls=GroupedCommand, examples=("shaken.jpg --compare both.png", "cells.tif --psf bead.tif -o sharp.tif"))
@click.option(
    "--psf",
    type=PATH,
    metavar="KERNEL",
    help="An image file, disc:RADIUS, gaussian:SIGMA or line:LENGTH,ANGLE.  [default: found in the image]",
)
@click.option("--save-psf", type=PATH, metavar="FILE", help="Also write the kernel that was used; DIR/ for many.")
@click.option("--strength", type=float, default=1.0, metavar="X", help="Under 1 is gentler.  [default: 1]")
@effort_options
@seed_option
@batch_options
def deblur(save_psf: str | None, **options: object) -> int:
    """Remove camera shake, defocus or softness.

    The blur is found in each image, and a sharp one is left as it is. Writes NAME.deblurred.png. An INPUT is a file,
    a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        restoration = choose_restoration(**take(options, "effort", "seed"))
        request = choose_deblurring(restoration, psf=options["psf"], **take(options, "strength"))
    if request.shape:
        del options["psf"]  # It names no file.
    naming = Naming(COMMANDS["deblur"].tag, extras={PSF: Extra("--save-psf", save_psf, "psf.png")} if save_psf else {})
    columns = ("blur", "blur_size", "blurred_psnr_db", "psnr_db", "ssim")
    return run_restoration("deblur", request, columns, options, naming=naming)
