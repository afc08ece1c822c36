import numpy as np
import pytest

from qpass_cli.restoration.motion.warping import warped


@pytest.mark.parametrize("degrees", [0, 0.7, -9, 22])
def test_a_warp_samples_waves_where_the_matrix_says(degrees):
    def waves(x, y):
        return np.dstack([np.sin(0.9 * x + 0.3 * y), np.cos(0.2 * x - y), np.sin(0.5 * x) * np.sin(0.6 * y)])

    cos, sin, (y, x) = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), np.indices((70, 90))
    matrix = np.array([[cos, -sin, 2.3], [sin, cos, -1.6], [3e-4, -2e-4, 1]])
    across, down, depth = np.tensordot(matrix, [x, y, np.ones_like(x)], 1)
    across, down = across / depth, down / depth
    result, inside = warped(waves(x, y).astype(np.float32), matrix)
    margin = np.minimum(np.minimum(across, 89 - across), np.minimum(down, 69 - down))
    assert (inside == (margin >= -0.25)).all()
    assert np.abs(result - waves(across, down))[margin > 4].max() < 0.05
