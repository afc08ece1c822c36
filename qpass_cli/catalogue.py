"""The table of commands. The command list, the output tags, `qpass compile` and the library's functions follow it."""

from __future__ import annotations

from typing import NamedTuple


class Command(NamedTuple):
    """One command. Its options are in `cli/commands/NAME.py`."""

    name: str
    # The package whose `api.py` has the library function of the same name. A restoration's also has `operation.py`.
    package: str | None = None
    # A regular expression for the middle of its outputs' names, NAME.TAG.png, by which a later run knows them.
    tag: str | None = None
    # The options with which `qpass compile` runs it on small pictures, and on a short animation, to reach its kernels.
    trials: tuple[str, ...] = ()
    animation_trials: tuple[str, ...] = ()
    heading: str = "For photos, animations and video"  # Under which `qpass --help` lists it.


_COMMANDS = (
    Command(
        "compress",
        "codec",
        "recon",
        ("", "--psnr 40", "--quality 70", "--lossless", "--rank 5", "--to gif", "--to png --psnr 50"),
        ("--lossless",),
    ),
    Command("decompress", "codec", "decoded"),
    Command("info", "codec"),
    Command("restore", "restoration.automatic", "restored", ("--scratches 5 --scale 2 --effort fast",)),
    Command(
        "denoise",
        "restoration.denoising",
        "denoised",
        ("", *(f"--add-noise 20 --effort {effort}" for effort in ("fast", "default", "best"))),
        ("--add-noise 20", "--add-noise 20 --effort fast"),
    ),
    Command("deblur", "restoration.deblurring", "deblurred", ("", "--psf disc:2")),
    Command(
        "inpaint",
        "restoration.inpainting",
        "inpainted",
        (
            "--drop 0.5 --iterations 2",
            "--box 24,24,48,48 --fill texture",
            "--box 20,20,12,12 --fill smooth --iterations 2",
        ),
        ("--box 40,40,12,12 --iterations 2",),
    ),
    Command("superres", "restoration.superresolution", r"x\d\d?(?:\.\d+)?|[wh]\d+px", ("--scale 2 --iterations 2",)),
    Command("merge", "restoration.merging", "merged", trials=("",), animation_trials=("",)),
    Command("svd", tag=r"mode\d+|rowmean|lowrank", heading="For matrices"),
    Command("bench", heading="For qpass itself"),
    Command("compile", heading="For qpass itself"),
)
COMMANDS = {command.name: command for command in _COMMANDS}

COMPARISON_TAG = "compare"
MODE_TAG, MEAN_TAG, RECONSTRUCTION_TAG = "mode", "rowmean", "lowrank"

# The roles of the files that a command writes, and of those that it reads beside an input.
CONTAINER, FACTORS, IMAGE, COMPARISON, MASKS = "container", "factors", "image", "comparison", "masks"
REFERENCE, MASK, AVOID = "reference", "mask", "mask to avoid"
PSF = "kernel"  # Both read and written.
# For each option that names such a companion of the inputs, its role.
COMPANIONS = {"mask": MASK, "avoid": AVOID, "psf": PSF, "reference": REFERENCE}
