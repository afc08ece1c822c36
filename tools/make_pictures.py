"""Draws the manual's pictures, and the sample frames, from the sample images: python tools/make_pictures.py"""

from __future__ import annotations

import re
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from qpass_cli import compress, deblur, decompress, denoise, inpaint, merge, restore, superres
from qpass_cli.arrays import Array, Mask
from qpass_cli.bench import damage, footage, images, peers
from qpass_cli.imaging.comparison import with_outline
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.arguments import as_frames

ROOT = Path(__file__).resolve().parent.parent
FRAMES = ROOT / "sample_frames"
SIDE, BANNER, GAP = 240, 22, 4

Panel = tuple[str, Array]


def sample(name: str) -> Array:
    return np.array(Image.open(ROOT / "sample_images" / f"{name}.png").convert("RGB"))


def pair(labels: tuple[str, str], before: Array, after: Array, x: int, y: int, zoom: int = 1) -> list[Panel]:
    """Magnified without smoothing."""
    box = np.s_[y : y + SIDE // zoom, x : x + SIDE // zoom]
    return [
        (label, image[box].repeat(zoom, 0).repeat(zoom, 1))
        for label, image in zip(labels, (before, after), strict=True)
    ]


def ellipse(image: Array, corners: tuple[int, int, int, int]) -> Mask:
    mask = Image.new("L", image.shape[1::-1])
    ImageDraw.Draw(mask).ellipse(corners, 255)
    return np.array(mask) > 0


def removal(label: str, image: Array, mask: Mask, x: int, y: int) -> list[Panel]:
    return pair((label, "inpaint"), with_outline(Picture(image), mask).colour, inpaint(image, mask), x, y)


def save(name: str, panels: Sequence[Panel]) -> None:
    sheet = Image.new("RGB", (len(panels) * (SIDE + GAP) - GAP, SIDE + BANNER), "white")
    for column, (label, pixels) in enumerate(panels):
        left = column * (SIDE + GAP)
        ImageDraw.Draw(sheet).text((left + 2, 3), label, "black", ImageFont.load_default(15))
        sheet.paste(Image.fromarray(np.ascontiguousarray(pixels)), (left, BANNER))
    sheet.save(ROOT / "docs" / "pictures" / f"{name}.jpg", quality=92, subsampling=0)


def make_sample_frames(astronaut: Array, cat: Array, coffee: Array) -> None:
    first, *others = (Image.fromarray(astronaut[30 + t : 230 + t, 100 + 3 * t :][:, :200]) for t in range(12))
    first.save(FRAMES / "pan.webp", save_all=True, append_images=others, duration=80, quality=92)
    face = Image.fromarray(cat[20:290, 90:390]).resize((110, 100))
    outline = Image.fromarray(ellipse(np.array(face), (0, 0, 109, 99)))
    moves = np.random.default_rng(0).uniform(-1, 1, (6, 3)) * (6, 6, 1.5) * (np.arange(6) > 0)[:, None]
    for index, shot in enumerate(map(Image.fromarray, footage.shots(coffee, 320, moves))):
        shot.paste(face, ((60, 200, 10, 190, 100, 0)[index], (110, 10, 215, 200, 0, 20)[index]), outline)
        Image.fromarray(damage.white_noise(np.array(shot), 14, index)).save(
            FRAMES / f"shots/{index + 1}.jpg", quality=90
        )


def draw_gallery() -> None:
    """By running its page."""
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/gallery.md").read_text(), re.M | re.S))
    subprocess.run([sys.executable, "-c", script.replace('savefig("', 'savefig("docs/pictures/')], cwd=ROOT, check=True)


def main() -> None:
    astronaut, cat, coffee = map(sample, ("astronaut", "chelsea", "coffee"))
    make_sample_frames(astronaut, cat, coffee)
    noisy = damage.white_noise(cat, 25, 0)
    ours = compress(coffee, quality=70)
    jpeg = min(
        (peers.encode("JPEG", coffee, quality) for quality in range(5, 95)), key=lambda data: abs(len(data) - len(ours))
    )
    labels = f"JPEG, {len(jpeg):,} bytes", f"compress, {len(ours):,} bytes"
    save("compress", pair(labels, peers.decode(jpeg), decompress(ours), 300, 200, 3))
    save("denoise", pair(("white noise of sigma 25", "denoise"), noisy, denoise(noisy), 120, 60, 2))
    scan = damage.faded(damage.dusty(astronaut, 2, 0.7), 1)
    save(
        "restore",
        pair(("faded and dusty, by simulation", "restore --scratches"), scan, restore(scan, scratches=True), 110, 20),
    )
    shaken = peers.encode("JPEG", damage.blurred(astronaut[:384, 40:424], damage.shake(23, 1), 0), 92)
    (FRAMES / "shaken.jpg").write_bytes(shaken)
    save("deblur", pair(("simulated shake", "deblur"), peers.decode(shaken), deblur(shaken), 70, 50))
    badge = removal("a badge to remove", astronaut, ellipse(astronaut, (124, 340, 218, 436)), 50, 260)
    save("inpaint", badge)
    save("objects", badge + removal("an eye", cat, ellipse(cat, (125, 78, 218, 156)), 70, 20))
    enlarged = images.resized(cat, 4 * len(cat), 4 * cat.shape[1]), superres(cat, 4)
    save("superres", pair(("bicubic x4", "superres --scale 4"), *enlarged, 590, 340))
    clip = damage.white_noise(as_frames(FRAMES / "pan.webp").to_array(), 30, 0)
    cleaned = denoise(clip[6]), denoise(clip, frames="all")[6]
    save("frames", pair(("a noisy frame, cleaned alone", "with its neighbours"), *cleaned, 45, 30, 2))
    shot = np.array(Image.open(FRAMES / "shots/1.jpg"))
    save("merge", pair(("the first of six shots", "merge"), shot, merge(FRAMES / "shots"), 40, 40))
    approximated = decompress(compress(astronaut, rank=30))
    save("rank", pair(("the image", "its QSVD at rank 30, in 3 passes"), astronaut, approximated, 110, 20))
    draw_gallery()


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
