"""How a file's pixels were compressed, as far as that helps to undo the damage."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qpass_cli.arrays import Float32


@dataclass(frozen=True, eq=False)
class JpegPlane:
    steps: Float32  # (8, 8): the quantisation table.
    reduction: tuple[int, int] = (1, 1)  # The pixels in one sample, down and across.
    origin: tuple[int, int] = (0, 0)  # The top left corner of any one block, which fixes the grid.


@dataclass(frozen=True)
class Lossy:
    format: str
    bits_per_pixel: float
    planes: tuple[JpegPlane, ...] = ()  # Of a JPEG: Y, and perhaps Cb and Cr.

    def turned(self, transposed: bool, steps: tuple[int, int], shape: tuple[int, int]) -> Lossy:
        """Return this for the picture once it is transposed, and mirrored where a step is -1.

        `shape` is the new one.
        """
        planes = []
        for plane in self.planes:
            if transposed:
                plane = JpegPlane(plane.steps.T, plane.reduction[::-1], plane.origin[::-1])
            top, left = (
                at if step > 0 else side - at for at, step, side in zip(plane.origin, steps, shape, strict=True)
            )
            planes.append(replace(plane, origin=(top, left)))
        return replace(self, planes=tuple(planes))
