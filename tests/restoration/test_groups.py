import numpy as np
import pytest
from scipy.fft import dctn

from qpass_cli.linalg.batch.source import new_batch
from qpass_cli.linalg.method import choose_method
from qpass_cli.restoration.denoising import patch_dct
from qpass_cli.restoration.low_rank.block_matching import PADDING, match_blocks
from qpass_cli.restoration.low_rank.group_filter import GroupFilter, Grouping
from qpass_cli.restoration.low_rank.references import Matches


@pytest.mark.parametrize("radius", [1, 7, 10, 20])
@pytest.mark.parametrize("corner", [(0, 0), (9, 17), (26, 36)])
@pytest.mark.parametrize(("channels", "spare", "skip"), [(1, 0, 1), (3, 2000, 2)])
def test_matching_finds_the_nearest_patches(rng, corner, radius, channels, spare, skip):
    planes = np.pad(255 * rng.random((channels, 30, 40), np.float32), ((0, 0), (0, 0), (0, PADDING)))
    groups, spreads = np.empty((1, 8), np.intp), np.empty(1, np.float32)
    match_blocks(planes, np.array([corner]), 4, radius, spare, skip, groups, spreads)

    def distance(place):
        return np.square(np.subtract(*(planes[:, y : y + 4, x : x + 4] for y, x in (place, corner)))).sum()

    places = [place for place in np.ndindex(27, 37) if np.abs(np.subtract(place, corner)).max() <= radius]
    nearest = (sorted(places, key=distance) + [corner] * 8)[:8]
    assert [divmod(place, planes.shape[2]) for place in groups[0]] == nearest
    assert spreads[0] == pytest.approx(sum(map(distance, nearest)), rel=1e-4)


def test_in_a_flat_area_the_nearest_patches_are_those_beside_it():
    groups = np.empty((1, 5), np.intp)
    match_blocks(
        np.zeros((3, 30, 68 + PADDING), np.float32), np.array([(10, 20)]), 4, 9, 0, 1, groups, np.empty(1, np.float32)
    )
    assert groups[0, 0] == 1020 and set(groups[0, 1:]) == {1019, 1021, 920, 1120}


@pytest.mark.parametrize("size", [1, 5, 12])
def test_groups_at_full_rank_and_no_noise_give_the_image_back(rng, size):
    image = 255 * rng.random((25, 31, 3), np.float32)
    grouping = Grouping(
        patch_size=size, stride=size, group_size=4, search_radius=5, rank=4, spreads=None, chroma_weight=2
    )
    filtered = GroupFilter(image.shape, None, choose_method(), rng)(image, image - 2, 0.5, grouping, 1e-3, 1)
    np.testing.assert_allclose(filtered.image, image + 1, atol=0.5)


def test_gathered_spectra_are_dcts_and_scatter_is_their_adjoint(rng):
    planes, size = np.pad(rng.random((2, 20, 24), np.float32), ((0, 0), (0, 0), (0, PADDING))), patch_dct.PATCH
    rows, columns = rng.integers(0, 13, (2, 1, 3, 16))
    places, scales = rows * planes.shape[2] + columns, np.ones((2, 1, size**2, 16), np.float32)
    batch, square, sums = new_batch(2, 1, size**2, 3), new_batch(size + 1, size), np.zeros_like(planes)
    patch_dct.gather(planes, places, scales, square, batch)
    patch_dct.scatter(batch, scales, np.ones(size, np.float32), places, square, sums)
    expected = np.zeros_like(planes)
    for slot, lane in np.ndindex(3, 16):
        patch = np.s_[:, rows[0, slot, lane] :, columns[0, slot, lane] :]
        pixels = planes[patch][:, :size, :size]
        np.testing.assert_allclose(
            batch[:, 0, :, slot, lane], dctn(pixels, axes=(1, 2), norm="ortho").reshape(2, -1), atol=1e-5
        )
        expected[patch][:, :size, :size] += pixels
    np.testing.assert_allclose(sums, expected, atol=1e-4)


def test_inherited_groups_move_with_their_references_and_stay_inside():
    earlier = Matches(np.array([(0, 0), (0, 8), (8, 8)]), np.array([(0, 205), (8, 3), (808, 910)]), np.arange(3.0))
    references = np.array([(1, 2), (9, 1), (9, 10), (0, 5)])
    numbers = earlier.nearest_to(references)
    assert numbers.tolist() == [0, -1, 2, 1]
    moved = earlier.moved(numbers, references, (9, 11), 100)
    assert moved.groups[numbers >= 0].tolist() == [[102, 307], [910, 911], [5, 0]]
