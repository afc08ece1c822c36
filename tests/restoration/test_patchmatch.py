import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from qpass_cli.restoration.inpainting.exemplar import patchmatch
from qpass_cli.restoration.inpainting.exemplar.patchmatch import PATCH, Matches, MeanCompensation, Penalties

NO_COMPENSATION = MeanCompensation(np.zeros(16, np.float32), 12.0)


def scene(rng):
    """A smooth random picture, with targets on its right and sources on its left."""
    image = 600 * ndimage.gaussian_filter(rng.standard_normal((32, 56, 4)), (2, 2, 0)).astype(np.float32)
    usable = np.zeros(np.subtract(image.shape[:2], PATCH - 1), bool)
    usable[:, :20] = True
    corners = np.stack(np.mgrid[4:16, 32:44], axis=-1).astype(np.int32)
    shifts = (rng.integers(0, 20, corners.shape) - corners).astype(np.int32)
    return image, usable, Matches(corners, shifts, np.ones(corners.shape[:2], np.float32))


def brute_force_costs(image, weights, corner, distance_penalty, compensated):
    patches = sliding_window_view(image.astype(float), (PATCH, PATCH), axis=(0, 1))
    shares = sliding_window_view(weights, (PATCH, PATCH), axis=(0, 1))[corner]
    shares = shares / shares.sum(axis=(1, 2), keepdims=True)
    differences = patches[corner] - patches
    means = (shares * differences).sum(axis=(3, 4))
    offset = compensated + (0.95 - compensated) * 144 / (144 + means**2) if compensated else 0
    squares = ((shares * differences**2).sum(axis=(3, 4)) - offset * means**2).sum(axis=2)
    rows, columns = np.indices(squares.shape)
    return (squares + 1) * (1 + distance_penalty * np.hypot(rows - corner[0], columns - corner[1]))


def sweep(image, weights, usable, matches, count, compensation=NO_COMPENSATION, distance=0.0, incoherence=0.0):
    for index in range(count):
        patchmatch.search(
            image, weights, usable, matches, compensation, Penalties(distance, incoherence), 32, index % 2 == 1, index
        )


@pytest.mark.parametrize(("distance", "compensated"), [(0.0, 0), (0.05, 0), (0.0, 0.4)])
def test_it_converges_on_the_field_that_brute_force_finds(rng, distance, compensated):
    image, usable, matches = scene(rng)
    weights = rng.uniform(0.2, 1, image.shape).astype(np.float32)
    sweep(image, weights, usable, matches, 150, MeanCompensation(np.full(16, compensated, np.float32), 12.0), distance)
    excesses = []
    for place in np.ndindex(matches.costs.shape):
        corner, source = tuple(matches.corners[place]), tuple(matches.corners[place] + matches.shifts[place])
        costs = brute_force_costs(image, weights, corner, distance, compensated)
        assert usable[source] and matches.costs[place] == pytest.approx(costs[source], rel=1e-3)
        excesses.append(costs[source] / costs[usable].min() - 1)
    # The search is random, so a few patches stay in a local minimum that is nearly as good.
    assert np.quantile(excesses, 0.8) == 0 and np.mean(excesses) < 0.01


def test_propagation_spreads_one_good_match_in_one_sweep(rng):
    image, usable, matches = scene(rng)
    image[:, 28:] = image[:, :28]
    matches.shifts[0, 0] = 0, -28
    sweep(image, np.ones_like(image), usable, matches, 1)
    assert (matches.shifts == (0, -28)).all()


def test_the_incoherence_penalty_makes_larger_pieces():
    def pieces(incoherence):
        image, usable, matches = scene(np.random.default_rng(0))
        sweep(image, np.ones_like(image), usable, matches, 20, incoherence=incoherence)
        return len(np.unique(matches.shifts.reshape(-1, 2), axis=0))

    assert pieces(1.0) < pieces(0.0) / 2


def test_a_vote_is_the_weighted_mean_of_the_sources(rng):
    image, _, matches = scene(rng)
    hole, confidence = np.zeros(image.shape[:2], bool), rng.uniform(0.1, 1, matches.costs.shape).astype(np.float32)
    hole[8:18, 36:46] = True
    sums, totals = np.zeros(image.shape), np.full(image.shape, 1e-30)
    for place in np.ndindex(confidence.shape):
        (y, x), (i, j) = matches.corners[place], matches.corners[place] + matches.shifts[place]
        sums[y : y + PATCH, x : x + PATCH] += confidence[place] * image[i : i + PATCH, j : j + PATCH]
        totals[y : y + PATCH, x : x + PATCH] += confidence[place]
    expected = np.where(hole[..., None], sums / totals, image)
    patchmatch.vote(image, np.ones_like(image), hole, matches, confidence, NO_COMPENSATION)
    np.testing.assert_allclose(image, expected, atol=1e-3)
