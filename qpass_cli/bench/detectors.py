"""Pretrained object detectors, and the matching of their detections."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from qpass_cli.arrays import UInt8
from qpass_cli.errors import MissingExtraError, QpassError, import_extra

# The confidence that DETR's model card uses. Ultralytics applies its own default.
CONFIDENCE = 0.9
_SAME_OBJECT = 0.5


class Detection(NamedTuple):
    label: str
    box: Sequence[float]  # Left, top, right, bottom.


Detector = Callable[[UInt8], list[Detection]]


def load_detector(model: str) -> Detector:
    return _yolo(model) if model.endswith(".pt") else _hugging_face(model)


def _hugging_face(name: str) -> Detector:
    torch, transformers, _ = (import_extra(module, "dnn", "a detector") for module in ("torch", "transformers", "timm"))
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        processor = transformers.AutoImageProcessor.from_pretrained(name)
        network = transformers.AutoModelForObjectDetection.from_pretrained(name).eval()
    except (OSError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise QpassError(f"cannot load the model {name} ({cause}); check the name and the network") from error

    def detect(image: UInt8) -> list[Detection]:
        with torch.no_grad():
            outputs = network(**processor(images=Image.fromarray(image), return_tensors="pt"))
        (found,) = processor.post_process_object_detection(
            outputs, threshold=CONFIDENCE, target_sizes=[image.shape[:2]]
        )
        pairs = zip(found["labels"].tolist(), found["boxes"].tolist(), strict=True)
        return [Detection(network.config.id2label[label], box) for label, box in pairs]

    return detect


def _yolo(weights: str) -> Detector:
    if not Path(weights).is_file():
        raise QpassError(f"{weights}: no such file of YOLO weights; check the path")
    try:
        # Ultralytics prints a greeting on first import, and then logs to whichever stream was stdout.
        with redirect_stdout(sys.stderr):
            from ultralytics import YOLO
    except ImportError as error:
        raise MissingExtraError("YOLO weights need Ultralytics: pip install ultralytics") from error
    try:
        network = YOLO(weights)
    except Exception as error:  # PyTorch raises many kinds for a file that is not a model.
        raise QpassError(f"{weights}: not YOLO weights ({type(error).__name__}); check the file") from error
    if network.task not in ("detect", "segment", "pose"):
        raise QpassError(f"{weights}: a model for {network.task} gives no upright boxes; give one that detects")

    def detect(image: UInt8) -> list[Detection]:
        (found,) = network.predict(Image.fromarray(image), verbose=False)
        if not found.boxes:
            return []
        pairs = zip(found.boxes.cls.tolist(), found.boxes.xyxy.tolist(), strict=True)
        return [Detection(found.names[int(label)], box) for label, box in pairs]

    return detect


def overlap(first: Sequence[float], second: Sequence[float]) -> float:
    """Intersection over union."""
    boxes = np.array([first, second], float)
    shared = np.prod((boxes[:, 2:].min(axis=0) - boxes[:, :2].max(axis=0)).clip(0))
    return float(shared / max(np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum() - shared, 1e-12))


def count_kept(clean: Sequence[Detection], found: Sequence[Detection]) -> int:
    """Count the detections of `clean` that are found again. Each one in `found` matches at most one."""
    from scipy.optimize import linear_sum_assignment

    same = [[a.label == b.label and overlap(a.box, b.box) >= _SAME_OBJECT for b in found] for a in clean]
    matches = np.reshape(same, (len(clean), len(found)))
    return int(matches[linear_sum_assignment(matches, maximize=True)].sum())


def drawn(image: UInt8, detections: Sequence[Detection]) -> UInt8:
    canvas = Image.fromarray(image)
    pen, font = ImageDraw.Draw(canvas), ImageFont.load_default(max(12, canvas.width // 36))
    for label, (left, top, right, bottom) in detections:
        pen.rectangle((left, top, right, bottom), outline="yellow", width=2)
        pen.text((left + 3, top + 1), label, fill="yellow", font=font, stroke_width=2, stroke_fill="black")
    return np.asarray(canvas)
