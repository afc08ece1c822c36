"""Fitting frames to a format before any trial, so that what is scored is what a browser will show."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.errors import notify
from qpass_cli.imaging import colour
from qpass_cli.imaging.formats import Encoding, Format
from qpass_cli.imaging.light import in_srgb
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.writer import notify_losses
from qpass_cli.imaging.writer import fitted

# Up to this many pixels in all, the frames are kept in memory and not decoded again for each trial.
_MOST_HELD_PIXELS = 50_000_000


def fitted_frames(frames: Frames, target: Format, encoding: Encoding, *, keeps_samples: bool) -> Frames:
    """Return the frames as the format will hold them. What it cannot hold is named in their `notices`.

    With `keeps_samples`, no colours are converted and no channel is dropped.
    """
    if frames.count > 1:
        notify_losses(frames.outline, target)
    holding = replace(target, alpha=target.alpha or target.animated_alpha)
    if (is_still := frames.count == 1) and target.name == "AVIF" and not keeps_samples:
        holding = replace(holding, depth=16)  # Its tuned encoder takes more than 8 bits.

    def fit(picture: Picture) -> Picture:
        if not keeps_samples:
            picture = _with_colour_held(picture, target)
        picture = fitted(picture, holding, encoding)
        if target.animated_alpha:
            picture = _with_binary_alpha(picture)
        # Whether a channel is needed can differ from frame to frame, and all frames must be of one kind.
        return _without_idle_channels(picture) if is_still and not keeps_samples else picture

    frames = (frames if is_still else frames.with_common_range()).each(fit)
    if frames.count * (first := frames.first()).width * first.height > _MOST_HELD_PIXELS:
        return frames
    held = list(frames)
    return replace(frames, read=lambda places: (held[place] for place in places))


def _with_colour_held(picture: Picture, target: Format) -> Picture:
    """Convert the colours to sRGB if the format cannot state what they mean."""
    if colour.is_hdr(picture.metadata):
        if {"hdr", "png_colour"} & set(target.metadata):
            return picture
        notify(f"{target.name} is written without HDR, so the highlights were tone-mapped; AVIF and PNG keep it")
        return in_srgb(picture.as_integers())
    stated = replace(picture, metadata=colour.as_profile(picture.metadata, picture.channels))
    if not stated.metadata.icc or ("icc" in target.metadata and "icc" not in target.handler.unfit_metadata(stated)):
        return picture
    if not colour.changes_the_look(stated.metadata.icc, picture.channels):
        return replace(picture, metadata=picture.metadata.without("icc", "png_colour"))
    notify(f"{target.name} is written without the colour profile, so the colours were converted to sRGB")
    return in_srgb(picture.as_integers())


def _with_binary_alpha(picture: Picture) -> Picture:
    if picture.alpha is None or np.isin(picture.alpha, (0, 255)).all():
        return picture
    notify("GIF has no partial transparency, so alpha is cut at half; PNG and WebP keep it")
    return replace(picture, alpha=(picture.alpha >= 128) * np.uint8(255))


def _without_idle_channels(picture: Picture) -> Picture:
    """Drop alpha that is opaque everywhere, and the colour of a grey picture unless a profile describes it."""
    if picture.alpha is not None and picture.alpha.min() == picture.levels[1]:
        picture = replace(picture, alpha=None)
    samples, has_profile = picture.colour, picture.metadata.icc or picture.metadata.png_colour
    is_grey = all(np.array_equal(samples[..., 0], samples[..., other]) for other in range(1, picture.channels))
    return replace(picture, colour=samples[..., :1]) if is_grey and not has_profile else picture
