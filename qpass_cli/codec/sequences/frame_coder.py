"""Choosing, for each frame, the smallest way to code it that meets the target."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Mask
from qpass_cli.codec.coders.lossless.changes import Learned, encode_changes
from qpass_cli.codec.container import framing
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.container.metadata import storable
from qpass_cli.codec.pictures import encode_picture
from qpass_cli.codec.rate.aims import choose_target
from qpass_cli.codec.rate.exposure import find_exposure
from qpass_cli.codec.rate.ssimulacra2 import ssimulacra2
from qpass_cli.codec.rate.target import Target
from qpass_cli.codec.request import Compression
from qpass_cli.codec.sequences.decoder import blank
from qpass_cli.codec.sequences.records import CORNER, EXACT, KEY, KEY_WITH_METADATA, PATCH, REPEAT, FrameRecord
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import box_around, differing
from qpass_cli.imaging.sequences.frames import kind_of

_TILE = 8  # A patch replaces whole tiles, so that its mask is cheap.
_TRIES = 3
_QUALITY_SLACK = 1
_MOSTLY = 0.8  # If this share of a frame has changed, a key frame may be smaller than the changes.
# The largest area of exact changes. They are coded in one piece, whereas a key frame's strips need less memory.
_MOST_EXACT_PIXELS = 1 << 22
_LEAST_PATCH_BYTES = 150  # The size of a patch's headers. No patch can beat exact changes this small.
# A patch is not worth trying if it must be this much finer than the target, to make up for the rest of its frame.
_MOST_EXTRA_DB = 6


class Coded(NamedTuple):
    record: FrameRecord
    decoded: Picture
    learned: tuple[Learned, Learned]  # The models of the exact coder, for colour and for alpha.
    is_exact: bool  # Whether every decoder has these very pixels.
    header: Header | None = None  # Of a key frame.


class FrameCoder:
    def __init__(self, first: Picture, request: Compression) -> None:
        self._request = replace(request, progress=None)
        self.header = Header(
            first.width, first.height, first.channels, first.depth, "lossless", request.method.algorithm
        )
        self._last = blank(self.header, storable(first.metadata), has_alpha=first.alpha is not None)
        self._decoded, self._learned, self._is_first = self._last, (Learned.nothing(), Learned.nothing()), True
        self._is_exact = True
        # The score of the last key frame. A quality only sets a step, so the score that it reaches can differ.
        self._reached = 100.0

    def encode(self, picture: Picture) -> FrameRecord:
        picture = replace(picture, metadata=storable(picture.metadata))
        best = min(self._ways(picture), key=lambda coded: coded.record.size)
        if self._is_first and best.header:
            self.header = best.header
        if best.header and self._request.quality and not picture.value_range:
            self._reached = ssimulacra2(picture.colour, best.decoded.colour, picture.visible)
        self._last, self._decoded, self._learned, self._is_first = picture, best.decoded, best.learned, False
        self._is_exact = best.is_exact
        return best.record

    def _ways(self, picture: Picture) -> Iterator[Coded]:
        request, last = self._request, self._last
        if kind_of(picture) != kind_of(last) or picture.metadata != last.metadata:
            yield self._key(picture)
            return
        changed = differing(picture.to_array(3), last.to_array(3))
        if not (changed.any() or self._is_first):
            yield Coded(FrameRecord(REPEAT, []), self._decoded, self._learned, self._is_exact)
            return
        # Linear data is judged through a tone curve, which only a key frame has.
        is_linear = (request.for_eye or request.has_default_target) and find_exposure(picture, for_eye=request.for_eye)
        if (
            picture.value_range
            or picture.marker is not None
            or request.factors_a_matrix
            or (is_linear and not request.lossless)
        ):
            yield self._key(picture)
            return
        changes = list(self._changes(picture, changed))
        yield from changes
        if request.lossless:  # A key frame also knows which values are in use, which matters at 16 bits.
            is_worth_trying = picture.depth > 8 and changed.mean() > _MOSTLY
        else:
            is_worth_trying = all(way.record.kind != PATCH and way.record.size > _LEAST_PATCH_BYTES for way in changes)
        if is_worth_trying or not changes:
            yield self._key(picture)

    def _key(self, picture: Picture) -> Coded:
        stored, decoded = encode_picture(picture, self._request, None)
        is_inherited = picture.metadata == self._last.metadata
        data = framing.pack(replace(stored, metadata=Metadata()) if is_inherited else stored)
        record = FrameRecord(KEY if is_inherited else KEY_WITH_METADATA, [data])
        return Coded(
            record, decoded, self._learned, stored.header.coder == "lossless" and not stored.curve, stored.header
        )

    def _changes(self, picture: Picture, changed: Mask) -> Iterator[Coded]:
        """Yield the ways to code the frame as changes, exactly or as a patch, that meet the target."""
        before, (of_colour, of_alpha), alpha = self._decoded, self._learned, b""
        if math.prod(changed[box_around(changed)].shape) > _MOST_EXACT_PIXELS and changed.mean() > _MOSTLY:
            return
        if picture.alpha is not None and before.alpha is not None:
            alpha, of_alpha = encode_changes(picture.alpha[..., None], before.alpha[..., None], of_alpha)
        if not self._request.lossless and picture.visible is not None:
            changed = changed & picture.visible
        target = None if self._request.lossless else self._target(picture)
        # Lossy decoders agree only within a level, which would derail a coder that predicts from their pixels.
        colour = np.where(changed[..., None], picture.colour, before.colour) if self._is_exact else before.colour
        exact, learned = encode_changes(colour, before.colour, of_colour)
        if is_enough := (self._is_exact or not changed.any()) and _shortfall(target, picture.colour, colour) <= 0:
            decoded = replace(picture, colour=colour)
            yield Coded(FrameRecord(EXACT, [exact, alpha]), decoded, (learned, of_alpha), self._is_exact)
        if target is None or self._is_first or (is_enough and len(exact) <= _LEAST_PATCH_BYTES) or not changed.any():
            return
        # A patch is coded on its own, so the whole frame is then measured. If it misses the target, a finer patch is
        # tried.
        request = self._request
        for _ in range(_TRIES):
            patch, colour = self._patch(picture, changed, target, request)
            if patch is None:
                return
            if (miss := _shortfall(target, picture.colour, colour)) <= 0:
                yield Coded(
                    FrameRecord(PATCH, [patch, alpha]), replace(picture, colour=colour), (of_colour, of_alpha), False
                )
                return
            quality = request.quality and 100 - (100 - request.quality) * 10 ** (-miss / 12) * 0.97
            request = replace(request, extra_db=request.extra_db + 1.5 * miss + 0.1, quality=quality)

    def _target(self, picture: Picture) -> Target | None:
        """Return the target that the whole frame must meet."""
        target = choose_target(picture, picture.visible, None, self._request, 0, None)
        if target and not target.psnr and target.quality:
            return target._replace(quality=min(target.quality, self._reached) - _QUALITY_SLACK)
        return target

    def _patch(
        self, picture: Picture, changed: Mask, target: Target, request: Compression
    ) -> tuple[bytes | None, Array]:
        """Code the changed tiles. Return the patch, or None if it is not worth it, and the frame's colour after it."""
        colour, peak = self._decoded.colour.copy(), peak_value(picture.colour.dtype)
        shown = np.ones_like(changed) if target.visible is None else target.visible
        errors = np.square(picture.colour.astype(np.float32) - colour).mean(axis=2) * shown
        tiles = _tile_means(changed) > 0
        if target.psnr and not target.quality:  # A change that is lost in the allowed error need not be coded.
            tiles &= _tile_means(errors) > peak**2 * 10 ** (-target.psnr / 10)
        mask = tiles.repeat(_TILE, axis=0).repeat(_TILE, axis=1)[: picture.height, : picture.width] & shown
        if not mask.any():
            mask = changed
        if mask.sum() > _MOSTLY * shown.sum():
            return None, colour
        if target.psnr:
            allowed = peak**2 * 10 ** (-target.psnr / 10)
            share = (allowed * shown.sum() - errors.sum(where=~mask, dtype=np.float64)) / (allowed * mask.sum())
            if share < 10 ** (-_MOST_EXTRA_DB / 10):
                return None, colour
            request = replace(request, extra_db=request.extra_db + max(0, 0.01 - 10 * math.log10(share)))
        rows, columns = box = box_around(mask, _TILE)
        alpha = None if mask[box].all() else mask[box] * colour.dtype.type(peak)
        stored, patch = encode_picture(Picture(np.ascontiguousarray(picture.colour[box]), alpha), request, None)
        np.copyto(colour[box], patch.colour, where=mask[box][..., None])
        return CORNER.pack(rows.start, columns.start) + framing.pack(stored), colour


def _shortfall(target: Target | None, colour: Array, decoded: Array) -> float:
    """Return how many dB the decoded colour falls short of the target. Zero or less meets it."""
    if target is None:
        return 0
    by_psnr = target.psnr - target.psnr_of(colour, decoded) if target.psnr else 0
    return max(by_psnr, -target.quality_margin(colour, decoded) if target.quality else 0)


def _tile_means(values: Array) -> Array:
    values = np.pad(values, [(0, -side % _TILE) for side in values.shape], mode="edge")
    return values.reshape(-1, _TILE, values.shape[1] // _TILE, _TILE).mean(axis=(1, 3))
