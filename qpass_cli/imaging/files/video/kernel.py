"""Converting 8-bit 4:2:0 video to RGB. FFmpeg is only this quick in a mode that is blocky and too dark."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, UInt8
from qpass_cli.runtime.jit import allocating_kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser


@allocating_kernel
def to_rgb_planes(luma: UInt8, blue: UInt8, red: UInt8, weights: Float32, reach: Float32, planes: UInt8) -> None:
    """Convert Y, Cb and Cr, whose rows may be padded, to `planes`, (3, h, w).

    `weights`, (3, 4), multiplies Y, Cb, Cr and 1. `reach`, (2, 2), says where chroma lies, down and then across: it is
    the share that the first of two pixels takes from the chroma before their own, and the second from that after.
    """
    _, height, width = planes.shape
    half, one = unsigned((width + 1) // 2), unsigned(1)
    narrow, wide = np.empty(half + one + one, np.float32), np.empty((2, half + half), np.float32)
    before, after = reach[1, 0], reach[1, 1]
    for row in range(height):
        share = reach[0, row & 1]
        other = lesser(greater(row // 2 + 2 * (row & 1) - 1, 0), (height - 1) // 2)
        for index in range(2):
            chroma = red if index else blue
            near, far, line = chroma[row // 2], chroma[other], wide[index]
            for x in range(half):
                narrow[x + one] = np.float32(near[x]) + share * (np.float32(far[x]) - np.float32(near[x]))
            narrow[0], narrow[half + one] = narrow[1], narrow[half]
            for x in range(half):
                own = narrow[x + one]
                line[x + x] = own + before * (narrow[x] - own)
                line[x + x + one] = own + after * (narrow[x + one + one] - own)
        for channel in range(3):
            y, u, v, offset = weights[channel, 0], weights[channel, 1], weights[channel, 2], weights[channel, 3]
            source, target, first, second = luma[row], planes[channel, row], wide[0], wide[1]
            for x in range(unsigned(width)):
                value = y * np.float32(source[x]) + u * first[x] + v * second[x] + offset
                target[x] = np.int32(lesser(greater(value, np.float32(0)), np.float32(255)))
