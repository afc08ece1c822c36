"""The motion in and around the holes of a clip. What is hidden is taken to move as its surroundings do.

The block flow is the start. Near the holes it is refined at full size from the known pixels alone, under a robust
penalty on its gradient, which carries it across the holes (Brox, Bruhn, Papenberg and Weickert, ECCV 2004).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qpass_cli.arrays import Float32, Float64, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.smoothing import blurred, brightness
from qpass_cli.restoration.motion.block_flow import Pyramid, find_flow, is_cut
from qpass_cli.restoration.motion.compensation import PHASES, compensated
from qpass_cli.restoration.motion.flow_kernels import BLOCK
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import any_in_blocks, dilated
from qpass_cli.restoration.raster.tiles import bounding_box, scaled, widened

_SOFTENING, _SPREAD = 0.9, 2  # The blur before gradients are taken, and how far it carries a hole.
_SPOILT, _NEAR = 2, 5  # In blocks from a hole: where the block flow has seen the hole, and where it is refined.
_ROUNDS = 3
# The weight of the flow's smoothness, and the step between blocks, in pixels, that counts as the edge of a thing.
_SMOOTHNESS, _EDGE = 600.0, 0.1
_STILL = 0.06  # In pixels. Less motion than this is noise, which would make a still fill wander.
_STRAIN_DOUBT = 4.0  # The error, in pixels, that stretching a place to twice its size counts as.
_BRIGHTEST = 8 * 255


class View:
    """A frame as the flow sees it."""

    def __init__(self, layer: Layer, missing: Mask, holes: Mask) -> None:
        image = Layer(layer.samples, layer.levels).read(unknown=missing).clip(-_BRIGHTEST, _BRIGHTEST)
        if missing.any():
            box = widened(bounding_box(missing), 1, missing.shape).window
            image[box] = smooth_fill(image[box], ~missing[box])
        self.pyramid, self.blocks = Pyramid(image), any_in_blocks(holes, BLOCK)
        # Its channels are the brightness, whether that is of no use, and a spare one.
        self.planes = np.zeros_like(image)
        self.planes[..., 0] = blurred(brightness(image), _SOFTENING)
        self.planes[..., 1] = dilated(holes, 2 * _SPREAD + 1)
        self.planes[[0, -1], :, 1] = self.planes[:, [0, -1], 1] = 1


def motions_between(first: View, second: View) -> tuple[Float32, Float32] | None:
    """Return the motion from the first frame to the second, and back, or None if there is a cut between them.

    Each is (row, column, 3), with a value for each block: the shift down and across, and a doubt, which estimates its
    error in pixels. The doubt is high where things cover each other, and far from the holes.
    """
    onward = find_flow(first.pyramid, second.pyramid)
    if is_cut(first.pyramid, second.pyramid, onward):
        return None
    holes = first.blocks | second.blocks
    near, spoilt = dilated(holes, 2 * _NEAR + 1), dilated(holes, 2 * _SPOILT + 1)
    onward = _refined(first, second, onward, near, spoilt)
    back = _refined(second, first, find_flow(second.pyramid, first.pyramid), near, spoilt) if onward.any() else onward
    return _with_doubt(onward, back, near), _with_doubt(back, onward, near)


def _refined(here: View, there: View, flow: Float32, near: Mask, spoilt: Mask) -> Float32:
    box = bounding_box(near)
    part, free = flow[box], near[box]
    if not spoilt[box].all():
        part[:] = smooth_fill(part, ~spoilt[box])
    own = here.planes[scaled(box, BLOCK)]
    own = np.pad(own, [(0, -side % BLOCK) for side in own.shape[:2]] + [(0, 0)], mode="edge")
    corner, differences = BLOCK * np.array([side.start for side in box], np.float32), _differences(free)
    for _ in range(_ROUNDS):
        part[:] = np.rint(part * PHASES) / PHASES  # Compensation moves by no finer steps.
        yy, xy, xx, down, across = _block_sums(own, compensated(there.planes, part + corner))[:, free]
        start = part[free].astype(np.float64)
        steps = np.square(differences @ start).sum(axis=1)
        stiffness = differences.T @ sparse.diags(_SMOOTHNESS / (1 + steps / _EDGE**2)) @ differences
        mixed = sparse.diags(xy)
        system = sparse.bmat([[stiffness + sparse.diags(yy), mixed], [mixed, stiffness + sparse.diags(xx)]], "csc")
        change = spsolve(system, -(np.stack([down, across]) + (stiffness @ start).T).ravel())
        part[free] = start + change.reshape(2, -1).T
    return flow * (near & (np.hypot(flow[..., 0], flow[..., 1]) > _STILL))[..., None]


def _differences(free: Mask) -> sparse.csr_matrix:
    """Return the matrix that subtracts neighbours among the free blocks."""
    index, identity = np.cumsum(free).reshape(free.shape) - 1, sparse.identity(np.count_nonzero(free), format="csr")
    below, beside = free[1:] & free[:-1], free[:, 1:] & free[:, :-1]
    ahead = np.concatenate([index[1:][below], index[:, 1:][beside]])
    return identity[ahead] - identity[np.concatenate([index[:-1][below], index[:, :-1][beside]])]


def _block_sums(own: Float32, moved: Float32) -> Float64:
    """Return the normal equations of each block's Lucas-Kanade step, as yy, xy, xx, and the two right-hand sides."""

    def in_blocks(plane: Float32) -> Float32:
        blocks = plane.reshape(len(plane) // BLOCK, BLOCK, -1, BLOCK).swapaxes(1, 2)
        return blocks.reshape(*blocks.shape[:2], -1)

    usable = in_blocks(own[..., 1] + np.abs(moved[..., 1])) < 0.05
    counts = np.maximum(usable.sum(axis=2, keepdims=True, dtype=np.float32), 1)
    planes = (*np.gradient((own[..., 0] + moved[..., 0]) / 2), moved[..., 0] - own[..., 0])
    terms = np.stack([in_blocks(plane) for plane in planes]) * usable
    terms -= terms.sum(axis=3, keepdims=True) / counts * usable  # A change of brightness is no motion.
    (yy, xy, down), (_, xx, across), (_, _, misses) = np.einsum("irck,jrck->ijrc", terms, terms).astype(np.float64)
    sums = np.stack([yy, xy, xx, down, across]) / (4 * misses / counts[..., 0] + 1)
    sums[[0, 2]] += 0.01  # A block with nothing to see keeps its shift.
    return sums


def _with_doubt(flow: Float32, reverse: Float32, near: Mask) -> Float32:
    rows, columns = (
        np.rint(place + flow[..., axis] / BLOCK).astype(np.intp).clip(0, flow.shape[axis] - 1)
        for axis, place in enumerate(np.ogrid[: len(flow), : flow.shape[1]])
    )
    slopes = [np.gradient(flow, BLOCK, axis=axis) if flow.shape[axis] > 1 else 0 * flow for axis in (0, 1)]
    # A rotation has no strain.
    strain = np.abs(slopes[0][..., 0]) + np.abs(slopes[1][..., 1]) + np.abs(slopes[0][..., 1] + slopes[1][..., 0])
    disagreement = np.linalg.norm(flow + reverse[rows, columns], axis=2) * near[rows, columns]
    return np.dstack([flow, np.where(near, disagreement + _STRAIN_DOUBT * strain / 2, 1e3)]).astype(np.float32)
