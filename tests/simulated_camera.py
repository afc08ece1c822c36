"""Coloured grain of a known spectrum. It tests the estimate's arithmetic, and says nothing of real photos."""

import numpy as np

from qpass_cli.imaging.picture import to_samples
from qpass_cli.restoration.damage.noise_model import OPPONENT

# The deviation of 8 x 8 DCT coefficients in luma and chroma, by their distance from the mean. They were measured on
# DSLR photos from Nam, Hwang, Matsushita and Kim (CVPR 2016).
_CAMERA_RINGS = (0, 1, 2, 3, 4, 6, 8)
CAMERA_SPECTRA = {
    1600: ((15, 12, 10, 8.5, 6.6, 3.4, 1.0), (17, 9.4, 5.0, 2.2, 1.1, 0.7, 0.6)),
    6400: ((35, 25, 22, 18, 14, 6.2, 1.7), (30, 16, 8.0, 3.6, 1.8, 0.9, 0.6)),
}


def camera_noise(image, iso, seed):
    """White noise filtered to a camera's spectra, and strongest in the mid-greys."""
    frequencies = np.hypot(*np.meshgrid(*(np.fft.fftfreq(side) for side in image.shape[:2]), indexing="ij"))
    luma, chroma = (np.interp(16 * frequencies, _CAMERA_RINGS, spectrum) for spectrum in CAMERA_SPECTRA[iso])
    white = np.random.default_rng(seed).standard_normal((3, *image.shape[:2]))
    planes = np.fft.ifft2(np.fft.fft2(white) * [luma, chroma, chroma]).real
    planes *= np.interp(image.mean(axis=2), (0, 128, 255), (1.15 / 1.3, 1.15, 1.15 / 2))
    return to_samples(image + planes.transpose(1, 2, 0) @ OPPONENT, np.uint8)
