"""What an encoder may change without a new format version.

The numbers were tuned on crops of twelve CID22 photos: for PSNR, or for SSIMULACRA2, Butteraugli and the look.
"""

from __future__ import annotations

from typing import NamedTuple

from qpass_cli.codec.coders.blocks.constants import XYB_UNIT


class Tuning(NamedTuple):
    # Lambda for each channel: the squared error, in steps, that one bit is worth. More gives fewer bits and more blur.
    lambdas: tuple[float, float, float]
    # How fast each channel's step grows with frequency, in 64ths. More trades fine detail for smooth gradients.
    # Pictures looked best with less tilt than the metrics preferred.
    tilts: tuple[int, int, int]
    # Colours this far apart, in eighths of the step, are mixed. More removes more ringing, and more texture.
    deringing_reach: int
    # The weight of the pixel itself, against at most 1 for each neighbour. More filters less.
    deringing_own_weight: int
    step_ratio: float  # The ratio of the step to that of a plain quantiser of equal quality. It only seeds the search.


FOR_PSNR = Tuning(
    lambdas=(0.224, 0.28, 0.28),
    tilts=(0, 0, 0),
    deringing_reach=24,
    deringing_own_weight=8,
    step_ratio=0.65,
)
FOR_EYE = Tuning(
    lambdas=(0.18, 0.28, 0.28),
    tilts=(21, 15, 15),
    deringing_reach=64,
    deringing_own_weight=4,
    step_ratio=0.25,
)

# The default's step is at most this many times the RMS error that its PSNR allows. A smooth picture, or one that was
# compressed before, would reach that PSNR with a far coarser step. More saves bytes, and harms calm areas and pictures
# that are saved repeatedly.
COARSEST_DEFAULT_STEP = 3.7

# In 64ths of the AC step, of which the trellis uses every second multiple. More saves bits, and causes banding.
DC_STEP = 120
DC_ROUNDING = 0.48  # Under a half, this trades a little error for more zeros.

# The partition's cost is the sum of log(1 + weight * coefficient^2), in steps, plus a cost for each block. A higher
# weight counts more of the faint coefficients; a higher cost trades ringing for fewer, larger blocks.
PARTITION_WEIGHT, BLOCK_COST = 0.75, 9.0
# A partition is reused for steps within this factor of the one that it was chosen for. More is quicker, and costs
# bytes.
PARTITION_LASTS = 1.35

# Masking: a block's step grows as (1 + variance / floor) ** exponent. A higher exponent or a lower floor moves bits
# from texture to calm places.
MASKING_FLOOR, MASKING_EXPONENT = 0.0007 * XYB_UNIT**2, 0.27
# A block keeps its neighbour's scale unless it wants one further off than 0.5 + margin * decay ** log area. A wider
# margin trades fit for fewer changes to code, which cost small blocks the most.
SCALE_MARGIN, SCALE_MARGIN_DECAY = 0.8, 0.84

# Both are in steps. The trellis ends at the last coefficient that reaches the first value, and zeroes those under the
# second. Higher values are quicker, and cost a few bytes.
LEAST_LAST, LEAST_NONZERO = 1.2, 0.3
# Luma counts for at most this many steps in the fit of chroma, since large coefficients save only a few bits each.
CFL_CLIP = 6
