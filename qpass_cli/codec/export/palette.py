"""Reducing the colours of a picture or an animation: to a palette found by k-means, or by rounding."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array, Float32, Float64, UInt8
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import with_alpha

# How much an error in red, green, blue and alpha counts.
_CHANNEL_WEIGHTS = np.array([0.7, 1.0, 0.55, 1.0], np.float32)
# Clear, translucent and opaque pixels are set this far apart, so that none takes a colour of another kind.
_APART = 1000
_MOST_COLOURS = 256
_MOST_POINTS = 24_000
_K_MEANS_ROUNDS = 5
# Under 1, this power of a colour's count gives rare colours, such as those of text and icons, more of the palette.
_POPULARITY = 0.85
# A colour that has this share of its cluster's pixels is kept exactly, so that flat areas do not shift.
_DOMINANT = 0.3


class Histogram:
    """The distinct RGBA colours of some 8-bit pictures, from which palettes of any size can be chosen."""

    def __init__(self, pictures: Iterable[Picture]) -> None:
        packed: Array = np.empty(0, np.uint32)
        counts: Array = np.empty(0)
        for picture in pictures:
            found, found_counts = np.unique(as_rgba(picture).view(np.uint32), return_counts=True)
            packed, places = np.unique(np.concatenate([packed, found]), return_inverse=True)
            counts = np.bincount(places, np.concatenate([counts, found_counts]))
        self.colours: UInt8 = packed.view(np.uint8).reshape(-1, 4)
        self._counts = counts
        # Similar colours are pooled into points, until there are few enough to cluster quickly.
        for bits in range(6):
            kept_bits = np.uint32((0xFF << bits & 0xFF) * 0x01010101)
            kinds = (self.colours[:, 3] > 0).astype(np.int64) + (self.colours[:, 3] == 255)
            pools, self._point_of_colour = np.unique(kinds << 32 | packed & kept_bits, return_inverse=True)
            if len(pools) <= _MOST_POINTS:
                break
        self._points = _means(coordinates(self.colours), counts, self._point_of_colour).astype(np.float32)
        self._weights: Array = np.bincount(self._point_of_colour, counts) ** _POPULARITY

    def palette(self, size: int) -> UInt8:
        """Return at most `size` RGBA colours. They are the exact colours if there are no more than that."""
        if len(self.colours) <= size:
            return self.colours
        labels = _split_clusters(self._points, self._weights, size)
        for _ in range(_K_MEANS_ROUNDS):
            centres = _means(self._points, self._weights, labels).astype(np.float32)
            distances = self._points @ (-2 * centres.T.astype(np.float64)) + np.square(centres, dtype=float).sum(axis=1)
            _, labels = np.unique(distances.argmin(axis=1), return_inverse=True)
        palette, labels = _colours_at(_means(self._points, self._weights, labels)), labels[self._point_of_colour]
        candidates = np.flatnonzero(self._counts >= _DOMINANT * np.bincount(labels, self._counts)[labels])
        candidates = candidates[np.argsort(self._counts[candidates], kind="stable")]
        palette[labels[candidates]] = self.colours[candidates]
        return palette


def as_rgba(picture: Picture) -> UInt8:
    """Return an 8-bit picture as an (h, w, 4) array in which every clear pixel is zero."""
    pixels = with_alpha(np.broadcast_to(picture.colour, (picture.height, picture.width, 3)))
    if picture.alpha is not None:
        pixels[..., 3] = picture.alpha
        pixels *= picture.alpha[..., None] > 0
    return np.ascontiguousarray(pixels)


def coordinates(colours: UInt8) -> Float32:
    """Place RGBA colours in a space where distance is the visible error. The colour is premultiplied by alpha."""
    points, alpha = colours * _CHANNEL_WEIGHTS, colours[..., 3]
    points[..., :3] *= alpha[..., None] / np.float32(255)
    points[..., 3] += _APART * ((alpha == 255).astype(np.float32) - (alpha == 0))
    return points


def _colours_at(points: Float64) -> UInt8:
    alpha = (points[:, 3:] / _CHANNEL_WEIGHTS[3]).clip(0, 255)
    colour = points[:, :3] / _CHANNEL_WEIGHTS[:3] * 255 / np.maximum(alpha, 1)
    return np.rint(np.hstack([colour, alpha])).clip(0, 255).astype(np.uint8)


def _means(points: Array, weights: Float64, labels: Array) -> Float64:
    sums = [np.bincount(labels, weights * axis) for axis in points.T]
    return np.stack(sums, axis=1) / np.bincount(labels, weights)[:, None]


def _split_clusters(points: Float32, weights: Float64, count: int) -> Array:
    """Label the points, by cutting the cluster with the most error across its principal axis until there are enough."""

    def cut(members: Array) -> tuple[float, Array, Array]:
        offsets = points[members] - np.average(points[members], axis=0, weights=weights[members])
        spreads, axes = np.linalg.eigh(offsets.T @ (offsets * weights[members, None]))
        is_beyond = offsets @ axes[:, -1] > 0
        return spreads[-1] if 0 < is_beyond.sum() < len(members) else 0, members[is_beyond], members[~is_beyond]

    labels, cuts = np.zeros(len(points), np.intp), [cut(np.arange(len(points)))]
    while len(cuts) < count and cuts[widest := int(np.argmax([spread for spread, _, _ in cuts]))][0] > 0:
        _, first, second = cuts[widest]
        labels[second], cuts[widest] = len(cuts), cut(first)
        cuts.append(cut(second))
    return labels


def exact_palette(pictures: Iterable[Picture]) -> bytes:
    """Return every RGBA colour of some pictures, or nothing if a palette cannot hold them all."""
    found = set[bytes]()
    for picture in pictures:
        counted: Any = picture.depth == 8 and Image.fromarray(picture.to_array()).convert("RGBA").getcolors(
            _MOST_COLOURS
        )
        if not counted or len(found := found | {bytes(colour) for _, colour in counted}) > _MOST_COLOURS:
            return b""
    return b"".join(sorted(found))


def rounded(picture: Picture, step: float) -> Picture:
    """Round the colour of an 8-bit picture to multiples of `step`, which leaves fewer colours to code.

    Only whole steps compress well. For a step between two of them, the upper rows take the larger one.
    """
    colour, border = np.empty_like(picture.colour), round(step % 1 * picture.height)
    for rows, whole in ((slice(border), int(step) + 1), (slice(border, None), int(step))):
        table = np.minimum((np.arange(256) + whole // 2) // whole * whole, 255).astype(np.uint8)
        table[255 - whole // 2 :] = 255  # White stays white.
        colour[rows] = table[picture.colour[rows]]
    if picture.alpha is not None:
        colour *= picture.alpha[..., None] > 0
    return replace(picture, colour=colour)
