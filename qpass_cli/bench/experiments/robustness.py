"""The paper's Example 3: a pretrained detector on clean, damaged and restored photos. A detection in the
clean photo is kept if one of the same class overlaps it with an IoU of at least 0.5."""

from __future__ import annotations

from qpass_cli.arrays import Array
from qpass_cli.bench import damage, images
from qpass_cli.bench.detectors import count_kept, drawn, load_detector
from qpass_cli.bench.result import Result, Settings
from qpass_cli.errors import MissingExtraError
from qpass_cli.restoration.inpainting.api import inpaint

_STATES = ("damaged", "restored", "paper's loop")
_PICTURED_PHOTOS = 2


def _damages(photo: Array, seed: int) -> dict[str, tuple[Array, Array | None]]:
    """Each damaged photo, with its mask. Impulses come without one, and must be found."""
    masks = {"30 % dropped": damage.dropped(photo, 0.3, seed), "12 x 12 patches": damage.square_holes(photo)}
    damages: dict[str, tuple[Array, Array | None]] = {
        kind: (damage.blacked_out(photo, missing), missing) for kind, missing in masks.items()
    }
    return damages | {"10 % impulses": (damage.salt_and_pepper(photo, 0.1, seed)[0], None)}


def run(settings: Settings) -> Result:
    result = Result()
    if settings.images is None:
        result.skipped["robustness"] = "it needs photos of objects: qpass bench robustness --images DIR"
        return result
    try:
        detect = load_detector(settings.model)
    except MissingExtraError as error:
        result.skipped["robustness"] = str(error)
        return result
    result.notes.append(f"The detector is {settings.model}. The paper uses YOLOv8-seg.")
    for index, (name, photo) in enumerate(settings.each(list(images.load(settings, result).items()))):
        clean = detect(photo)
        for kind, (damaged, mask) in _damages(photo, settings.seed + index).items():
            missing = "impulse" if mask is None else None
            repairs = [inpaint(damaged, mask, missing=missing, layout=layout) for layout in ("patches", "whole")]
            row = {f"clean: {len(clean)} found": drawn(photo, clean)}
            for state, image in zip(_STATES, (damaged, *repairs), strict=True):
                kept = count_kept(clean, found := detect(image))
                counts = {"clean": len(clean), "found": len(found), "kept": kept}
                result.details.append({"image": name, "damage": kind, "state": state, **counts})
                row[f"{state}: {kept} kept"] = drawn(image, found)
            if index < _PICTURED_PHOTOS:
                result.pictures[f"{name}: {kind}"] = dict(list(row.items())[:3])
    table = []
    for kind in dict.fromkeys(row["damage"] for row in result.details):
        rows = {state: [r for r in result.details if (r["damage"], r["state"]) == (kind, state)] for state in _STATES}
        total = sum(row["clean"] for row in rows["damaged"])
        shares = {
            state: 100 * sum(row["kept"] for row in some) / total if total else None for state, some in rows.items()
        }
        table.append({"damage": kind, "clean detections": total, **shares})
    result.tables["Percent of the clean detections kept"] = table
    return result
