"""The paper's experiments and the project's own, beside their peers."""

from __future__ import annotations

# The experiments that reproduce the paper, each with the part of it that it covers.
PAPER_EXPERIMENTS = {
    "compression": "Example 1 and Table 1",
    "completion": "Example 2, completion",
    "superres": "Example 2, super-resolution",
    "robustness": "Example 3",
    "random": "Example 4",
    "lorenz": "Example 5",
    "bounds": "error bounds",
}
EXPERIMENTS = (
    *PAPER_EXPERIMENTS,
    "codecs",
    "export",
    "defaults",
    "restoration",
    "denoise",
    "scans",
    "deblur",
    "holes",
    "sequences",
    "merging",
    "clips",
    "pod",
    "recovery",
    "speed",
    "matrices",
    "startup",
    "streaming",
    "large",
)
DEFAULT_MODEL = "facebook/detr-resnet-50"


def title_of(name: str) -> str:
    """Return an experiment's name, with the part of the paper that it reproduces."""
    return f"{name} (the paper's {PAPER_EXPERIMENTS[name]})" if name in PAPER_EXPERIMENTS else name
