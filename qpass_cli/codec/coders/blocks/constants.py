"""Numbers that the format fixes. A change to any of them is a new format version."""

from __future__ import annotations

import numpy as np

UNIT = 4  # The shortest side of a block. A side of `UNIT << n` has the log size n.
LOG_SIZES = 4
LARGEST_AREA = 1024
WHOLE, HALVED_DOWN, HALVED_ACROSS = range(3)

STEP_RANGE = (2.0**-3, 2.0**20)
LARGEST_STRIP = 1 << 21  # In pixels. A strip may always have one row of tiles.

# Adaptive quantisation multiplies a block's step by 2 ** (scale / SCALES_PER_OCTAVE).
SCALES_PER_OCTAVE, LARGEST_SCALE = 3, 24
# Chroma from luma adds factor / CFL_UNIT of the luma coefficients to a chroma channel.
CFL_UNIT, LARGEST_CFL = 16, 32
# A block's edge lies above its mean by this multiple of its first AC coefficient, over the root of its area.
EDGE_GAIN = 1.5

# Trellis-coded quantisation, by state and parity. Odd states use the second quantiser. These are the eight states
# of MPEG's NNC.
NEXT_STATE = np.array([[0, 2], [7, 5], [1, 3], [6, 4], [2, 0], [5, 7], [3, 1], [4, 6]], np.int32)

BANDS = 16  # The frequency bands of a block: four down by four across.
# A context is chosen by the level of an amount. Levels rise in steps of about a third of an octave.
LEVELS = np.searchsorted(
    [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 19, 24, 30, 38, 48, 64, 96, 128, 192, 256, 384, 512], np.arange(513), "right"
).astype(np.int32)
# The first context of each kind of signed number, and the total number of those contexts.
SCALE_CONTEXTS, CFL_CONTEXTS, DC_CONTEXTS, SIGNED_CONTEXTS = 0, 3, 9, 73

# The deringing filter mixes a pixel with those at these offsets and their opposites, if they are nearer in colour
# than this share of the local contrast.
DERINGING_TAPS = np.array([(0, 1), (1, 0), (1, 2), (2, -1), (-1, 2), (2, 1), (0, 4), (4, 0), (3, 3), (3, -3)])
DERINGING_CONTRAST = 0.14

# The matrix from the cube roots of the cone responses (see transform/cones.py) to the planes of XYB.
XYB_UNIT = 255
XYB = XYB_UNIT * np.array([[0.5, 0.5, 0], [2.75, -2.75, 0], [-0.3, -0.3, 0.6]])
