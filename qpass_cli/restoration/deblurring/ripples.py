"""Calming the ripples that a kernel's errors spread into smooth parts, such as the sky."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.deconvolution import Blur

_GRAIN = 5  # The side of the box that averages the noise out.
# A part is smooth if it varies by less than the noise times the kernel's reach over this. Shading grows with size.
_REACH_PER_SIGMA, _LEAST_SIGMAS = 20, 0.5


def calmed(sharp: Float32, blurred: Float32, blur: Blur) -> Float32:
    """Return `sharp`, but smooth wherever `blurred` shows no detail within the kernel's reach (Shan et al., 2008)."""
    reach = max(psfs.extent(blur.psf) // 2, _GRAIN)
    smooth = ndimage.uniform_filter(blurred, (1, _GRAIN, _GRAIN))
    detail = np.square(smooth - ndimage.uniform_filter(blurred, (1, 2 * reach + 1, 2 * reach + 1))).mean(axis=0)
    limit = np.float32(blur.sigma * max(reach / _REACH_PER_SIGMA, _LEAST_SIGMAS))
    share = np.clip(2 - 2 * np.sqrt(ndimage.uniform_filter(detail, reach).clip(0)) / limit, 0, 1)
    return sharp + share * (smooth - sharp)
