"""Finding the subjects that cannot be removed, because the ground behind them is never seen.

The fit takes the ground wherever it shows, and so would leave a sliver of someone who moves only a little. Such a
sliver is a patchwork that no frame shows, whereas each patch of a true background is in some frame.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.smoothing import blurred
from qpass_cli.restoration.merging.lighting import Scene
from qpass_cli.restoration.merging.start import edges
from qpass_cli.restoration.merging.trust import squared_distances
from qpass_cli.restoration.raster.morphology import centred, dilated, eroded

# In scales of trust. A frame agrees with the background if it does so at every pixel of a patch.
_AGREES, _PATCH = 2.0, 5
_DIFFERS = 0.7
_HIGHLIGHT = 300  # In linear data, stars and lamps lie past this level, and no two frames agree on their rims.
_LEAST_PIXELS = 50  # Of the patches around a sliver. A smaller one is a speck, and not worth keeping a subject for.
_GAP = 5  # Parts of a subject are joined across gaps under this width, where it has the colour of the ground.
_ABOUT_AS_SMALL = 2  # A frame is a choice if the subject covers at most this many times what it does in any other.


def find_subjects(frames: Float32, shown: Mask, scene: Scene, eligible: Sequence[int]) -> dict[int, Mask]:
    """Return, for each frame that must supply whole subjects, the place that it supplies.

    `frames` is (t, h, w, 3), in the scene's light. Only the `eligible` frames are chosen, and 0 is one of them.
    """
    distances = np.stack([blurred(squared_distances(one - scene.background), 0.7) for one in frames])
    distances *= shown / np.float32(scene.scale)
    agrees = np.stack([centred(one, _PATCH, np.maximum) < _AGREES for one in distances]) & shown
    highlights = dilated(scene.background.max(axis=2) > _HIGHLIGHT, _PATCH + 2)
    labels, _ = ndimage.label(shown[0] & ~agrees.any(axis=0) & ~highlights, np.ones((3, 3)))
    slivers = (labels > 0) & (np.bincount(labels.ravel()) >= _LEAST_PIXELS)[labels]
    differs, subjects = distances > _DIFFERS, dict[int, Mask]()
    # All slivers on one path take one frame, so that nobody is there twice.
    paths, _ = ndimage.label(slivers | _closed(differs.max(axis=0)))
    for label in np.unique(paths[slivers]):
        place = slivers & (paths == label)
        wholes = {index: _whole(place, differs[index]) for index in eligible if shown[index][place].all()}
        best = _best(wholes, frames)
        subjects[best] = dilated(wholes[best], _GAP) & shown[best] | subjects.get(best, False)
    return subjects


def _best(wholes: dict[int, Mask], frames: Float32) -> int:
    """Return the first frame, unless others add far less. Of those, return the emptiest, which has the fewest edges."""
    least = min(whole.sum() for whole in wholes.values())
    small = [index for index, whole in wholes.items() if whole.sum() <= _ABOUT_AS_SMALL * least]
    place = np.any([wholes[index] for index in small], axis=0)
    return 0 if 0 in small else min(small, key=lambda index: edges(frames[index])[place].sum())


def _whole(place: Mask, differs: Mask) -> Mask:
    """Return the place, with the parts of `differs` that are joined to it, and all that they enclose."""
    labels, count = ndimage.label(_closed(differs | place))
    return ndimage.binary_fill_holes((np.bincount(labels[place], minlength=count + 1) > 0)[labels])


def _closed(mask: Mask) -> Mask:
    return eroded(dilated(mask, _GAP), _GAP)
