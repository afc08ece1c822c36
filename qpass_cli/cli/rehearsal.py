"""Each command on small pictures of each kind. That compiles just what real runs need, with no list of kernels."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from qpass_cli.errors import QpassError, collect_notices, unkept_listeners

if TYPE_CHECKING:
    from qpass_cli.arrays import Array

# One process runs each group, so commands that share kernels belong together.
GROUPS = {
    "restoring": (
        *(f"denoise --add-noise 20 --effort {effort}" for effort in ("fast", "default", "best")),
        "denoise",
        "inpaint --drop 0.5 --iterations 2",
        "inpaint --box 24,24,48,48 --fill texture",
        "inpaint --box 20,20,12,12 --fill smooth --iterations 2",
        "superres --scale 2 --iterations 2",
    ),
    "coding": ("compress", "compress --psnr 40", "compress --quality 70", "compress --lossless", "compress --rank 5"),
}
_CROP = slice(100, 228), slice(140, 268)


def rehearse(group: str) -> None:
    with TemporaryDirectory() as folder:
        if group == "restoring":
            _rehearse_sequences(Path(folder))
        pictures = [str(path) for path in _write_pictures(Path(folder))]
        for number, line in enumerate(GROUPS[group]):
            output = Path(folder, str(number))
            _run(*line.split(), *pictures, "-o", f"{output}/")
            if containers := [str(path) for path in output.glob("*.qpass")]:
                _run("decompress", *containers)


def _rehearse_sequences(folder: Path) -> None:
    import numpy as np

    from qpass_cli.imaging.files.video.colour import BT709, usual_rgb
    from qpass_cli.imaging.sequences.reader import as_frames
    from qpass_cli.imaging.sequences.writer import write_frames

    with (path := folder / "pan.png").open("w+b") as stream:
        photo = _photo()
        write_frames(stream, as_frames(np.stack([photo[:96, left:][:, :96] for left in (0, 3, 7)])), "png")
    for line in ("compress --lossless", "denoise --add-noise 20", "merge"):
        _run(*line.split(), str(path), "-o", f"{folder}/frames/")
    usual_rgb([np.zeros((2, 2), np.uint8)] * 3, (2, 2), BT709, is_full=False)


def _photo() -> Array:
    from qpass_cli.imaging.reader import read_picture

    return read_picture((files("qpass_cli") / "bench/samples/chelsea.webp").read_bytes()).colour[_CROP]


def _run(*arguments: str) -> None:
    from qpass_cli.cli.main import INTERRUPTED, run

    listeners, unkept_listeners[:] = list(unkept_listeners), [_give_up]
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
            status = run([*arguments, "--jobs", "1"])
    except _UnkeptError as error:
        cause = str(error).partition(",")[0]
        raise QpassError(f"{cause}; set NUMBA_CACHE_DIR to a writable folder with free space") from None
    finally:
        unkept_listeners[:] = listeners
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    if status:
        cause = said.getvalue().partition("error: ")[2].partition("\n")[0]
        raise QpassError(f"{arguments[0]} failed on a sample picture: {cause}")


class _UnkeptError(BaseException):
    """A batch carries on past any other."""


def _give_up(message: str) -> None:
    raise _UnkeptError(message)


def _write_pictures(folder: Path) -> Iterator[Path]:
    """A kernel is compiled for each type of sample that reaches it."""
    import numpy as np

    from qpass_cli.imaging.picture import Picture
    from qpass_cli.imaging.writer import write_picture

    photo = _photo()
    kinds = {
        "colour.png": photo,
        "grey.png": photo[..., 1],
        "lossy.jpg": photo,
        "deep.png": np.dstack([photo, photo[..., 0]]) * np.uint16(257),
        "float.tif": photo / np.float32(255),
    }
    for name, samples in kinds.items():
        with collect_notices():
            written = write_picture(Picture.from_array(samples), name[-3:], 50 if name.endswith("jpg") else None)
        (folder / name).write_bytes(written.data)
        yield folder / name
