import subprocess

import numpy as np
import pytest
import tifffile
from conftest import command
from moving import COPY, pan, save_frames, with_ball
from reference import singular_values

from qpass_cli import QpassError, open_matrix, qsvd
from qpass_cli.imaging.sequences.arguments import as_frames


@pytest.fixture
def clip(astronaut):
    return with_ball(astronaut[:130, :140], 7)  # Rows this long have a product of their own.


@pytest.mark.filterwarnings("ignore:the smallest blocks")
@pytest.mark.parametrize("passes", [1, 3])
@pytest.mark.parametrize("center", [False, True])
def test_a_sequence_has_one_frame_a_row(clip, tmp_path, save, passes, center):
    for index, frame in enumerate(clip):
        save(f"folder/{index * 4}.png", frame)
    rows = clip.reshape(7, -1, 3).astype(float)
    expected = singular_values(rows - center * rows.mean(axis=0))[:3]
    for name in (save_frames(tmp_path / "a.png", clip), save_frames(tmp_path / "a.tif", clip), tmp_path / "folder"):
        factors = qsvd(open_matrix(name, memory="400kB"), 7, passes=passes, center=center)
        np.testing.assert_allclose(factors.s[:3], expected, rtol=1e-4)
        np.testing.assert_allclose(factors.reconstruct()[..., 1:], rows, atol=0.1)
        assert (factors.passes, factors.bytes_read) == (passes, passes * clip.size)


def test_the_command_on_a_video_and_a_pipe(qpass, astronaut, tmp_path):
    pytest.importorskip("av")
    save_frames("a.png", pan(astronaut, 20, 1, 1))
    qpass(f"{COPY} a.png -o a.mp4")
    rows = as_frames("a.mp4").to_array().reshape(20, -1, 3)
    record = qpass("svd a.mp4 --rank 3 --center --json").record
    assert (record["rows"], record["columns"], record["passes"]) == (20, 96 * 96, 3)
    with np.load("a.factors.npz") as stored:
        np.testing.assert_allclose(stored["mean"][:, 1:], rows.mean(axis=0), atol=1e-3)
        np.testing.assert_allclose(stored["s"], singular_values(rows - rows.mean(axis=0))[:3], rtol=1e-2)
    line = command("svd", "-", "--rank", 3, "--passes", 1, "-o", "b.npz")
    subprocess.run(line, input=(tmp_path / "a.mp4").read_bytes(), check=True, capture_output=True)
    with np.load("b.npz") as stored:
        assert stored["s"][0] == pytest.approx(singular_values(rows)[0], rel=1e-3)


def test_what_is_no_matrix(save, tmp_path, photo):
    with pytest.raises(QpassError, match="one picture is no sequence"):
        open_matrix(save("a.png"))
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(photo), writer.write(photo[:9])
    with pytest.raises(QpassError, match="frame 1 differs"):
        qsvd(open_matrix(tmp_path / "a.tif"), 1)
