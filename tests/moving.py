"""Small sequences for the tests."""

import tracemalloc

import numpy as np
from PIL import Image

# The quickest command that reads every frame and writes it unchanged. Its one notice says that nothing was missing.
COPY = "inpaint --missing nan --force"


def with_ball(background, count=5, step=9, top=8, size=12):
    """A red square that crosses a still picture."""
    frames = np.repeat(background[None], count, axis=0)
    for index, frame in enumerate(frames):
        frame[top : top + size, 4 + step * index :][:, :size] = (220, 30, 40, 255)[: frame.shape[2]]
    return frames


def pan(picture, count, down, across, size=96):
    return np.stack([picture[60 + down * t :, 120 + across * t :][:size, :size] for t in range(count)])


def with_noise(frames, sigma, seed=0):
    return (frames + np.random.default_rng(seed).normal(0, sigma, frames.shape)).round().clip(0, 255).astype(np.uint8)


def save_frames(path, frames, **options):
    first, *others = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=others, **options)
    return path


def frames_of(path, mode="RGB"):
    """By Pillow: the pixels, and the durations in milliseconds."""
    with Image.open(path) as image:
        pixels, durations = [], []
        for index in range(image.n_frames):
            image.seek(index)
            pixels.append(np.array(image.convert(mode)))
            durations.append(image.info.get("duration"))
    return np.stack(pixels), durations


def peak_memory(action):
    """Return the most bytes that Python and NumPy held at once during an action."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
