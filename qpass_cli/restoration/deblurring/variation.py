"""Following shake across the frame. A camera that turns about its axis blurs each corner differently."""

from __future__ import annotations

from qpass_cli.arrays import Float32
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.estimation import refined
from qpass_cli.restoration.deblurring.recipes import Recipe
from qpass_cli.restoration.deblurring.scene import Scene
from qpass_cli.restoration.deblurring.tiling import LONGEST_SIDE, Part, tiles_for
from qpass_cli.restoration.raster.tiles import Tile
from qpass_cli.runtime.threads import thread_map

_LEAST_TILE, _TILE_PER_KERNEL, _TILES_ACROSS = 599, 10, 4
_GROWTH = 4
# A kernel that is fitted to one tile always costs a little less there. It is used if it costs under this share.
_CLEAR_GAIN = 0.99


def local_parts(scene: Scene, psf: Float32, gamma: float, recipe: Recipe) -> tuple[Part, ...]:
    """Return tiles with kernels of their own, or none if one kernel serves the whole picture."""
    longest = min(
        LONGEST_SIDE, max(_LEAST_TILE, _TILE_PER_KERNEL * psfs.extent(psf), max(scene.shape) // _TILES_ACROSS)
    )
    if min(scene.shape) <= longest:
        return ()
    start = psfs.recentred(psf, margin=_GROWTH)

    def fitted(tile: Tile) -> Part:
        model = scene.model(gamma, scene.richest(max(recipe.window, 4 * len(start)), tile.box), 1, len(start))
        own = psfs.trimmed(refined(model, start, recipe))  # Centring it would shift this tile against the others.
        return Part(tile, own if model.relative_cost(own) < _CLEAR_GAIN * model.relative_cost(psf) else psf)

    parts = thread_map(fitted, tiles_for(scene.shape, start, longest))
    return tuple(parts) if any(part.psf is not psf for part in parts) else ()
