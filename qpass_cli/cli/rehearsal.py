"""Running each command on small pictures of each kind. That compiles just the kernels that real runs need."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from qpass_cli.catalogue import COMMANDS
from qpass_cli.errors import QpassError, collect_notices, unkept_listeners
from qpass_cli.imaging.formats import Encoding
from qpass_cli.output.temporary import temporary_folder

if TYPE_CHECKING:
    from qpass_cli.arrays import Array

# One process runs the commands of each subpackage, since they share their kernels.
_GROUP_OF = {name: command.package.partition(".")[0] for name, command in COMMANDS.items() if command.package}
GROUPS = sorted(set(_GROUP_OF.values()), reverse=True)
_CROP = slice(100, 228), slice(140, 268)


def rehearse(group: str) -> None:
    from qpass_cli.imaging.files.video.colour import BT709, usual_rgb

    with TemporaryDirectory(dir=temporary_folder()) as folder:
        pictures, animation = [str(path) for path in _write_pictures(Path(folder))], _write_animation(Path(folder))
        commands = [COMMANDS[name] for name, own in _GROUP_OF.items() if own == group]
        lines = [[command.name, *trial.split(), *pictures] for command in commands for trial in command.trials]
        lines += [
            [command.name, *trial.split(), animation] for command in commands for trial in command.animation_trials
        ]
        for number, line in enumerate(lines):
            output = Path(folder, str(number))
            _run(*line, "-o", f"{output}/")
            if containers := [str(path) for path in output.glob("*.qpass")]:
                _run("decompress", *containers)
    if group == GROUPS[-1]:  # Video is an extra, so its one kernel is called directly.
        usual_rgb([_photo()[:2, :2, 0].copy()] * 3, (2, 2), BT709, is_full=False)
        _rehearse_tiled_kernel()


def _rehearse_tiled_kernel() -> None:
    """Call the engine's kernel in both precisions, since only a very large matrix would reach it."""
    import numpy as np

    from qpass_cli.linalg.products import has_tiled_kernel
    from qpass_cli.linalg.tiled.product import PackedMatrix, product

    for dtype in (np.float32, np.float64) if has_tiled_kernel() else ():
        product(block := np.ones((2, 2, 1), dtype), PackedMatrix(block, 1, adjoint=False))


def _write_animation(folder: Path) -> str:
    from qpass_cli.imaging.sequences.arguments import as_frames
    from qpass_cli.imaging.sequences.writer import write_frames

    photo = _photo()
    with (path := folder / "pan.png").open("w+b") as stream:
        write_frames(stream, as_frames([photo[:96, left:][:, :96] for left in (0, 3, 7)]).stream(), Encoding("png"))
    return str(path)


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
    """Compiled kernels cannot be saved. This is not an Exception, because a batch would catch that and carry on."""


def _give_up(message: str) -> None:
    raise _UnkeptError(message)


def _write_pictures(folder: Path) -> Iterator[Path]:
    """Write a picture of each type, since a kernel is compiled for each type of sample that reaches it."""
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
            written = write_picture(
                Picture.from_array(samples), Encoding(name[-3:], 50 if name.endswith("jpg") else None)
            )
        (folder / name).write_bytes(written.data)
        yield folder / name
