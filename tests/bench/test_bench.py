import csv
import json
import re
import sys

import numpy as np
import pytest
from conftest import SAMPLES

from qpass_cli import denoise, psnr
from qpass_cli.bench import EXPERIMENTS
from qpass_cli.bench.damage import blurred, shake, square_holes, white_noise
from qpass_cli.bench.detectors import Detection, count_kept, load_detector, overlap
from qpass_cli.bench.experiments.codecs import bd_rate
from qpass_cli.bench.experiments.lorenz import lorenz_matrix
from qpass_cli.bench.flow import kolmogorov_flow


def test_the_smoke_run(qpass, tmp_path):
    documents = qpass("bench --json").records
    assert {document["experiment"] for document in documents} == set(EXPERIMENTS) - {
        "robustness",
        "restoration",
        "scans",
        "holes",
        "deblur",
        "export",
        "defaults",
        "large",
        "startup",
        "sequences",
        "merging",
        "clips",
        "pod",
        "matrices",
        "recovery",
    }
    page = (tmp_path / "qpass-bench" / "index.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for document in documents:
        name = document["experiment"]
        assert document == json.loads((tmp_path / "qpass-bench" / f"{name}.json").read_text())
        assert document["tables"] and document["blas"] and document["versions"]["numpy"] == np.__version__
        assert f'id="{name}"' in page
        with open(f"qpass-bench/{name}.csv") as stream:
            assert list(csv.DictReader(stream))
    for table in json.loads((tmp_path / "qpass-bench" / "bounds.json").read_text())["tables"].values():
        assert [row["subspace"] == row["krylov"] for row in table[:3]] == [True, True, False]
    errors, _ = json.loads((tmp_path / "qpass-bench" / "lorenz.json").read_text())["tables"].values()
    assert all(row["Alg. 2, 2 passes"] > 1.1 * row["exact"] for row in errors)


def test_a_missing_peer_is_shown_and_names_stay_text(qpass, save, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage.restoration", None)
    save("in/<script>.png")
    assert re.search("Skipped biharmonic.*pip install", qpass("bench completion --quick --images in -o out").out)
    qpass("bench bounds --quick -o out")
    page = (tmp_path / "out" / "index.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and 'id="bounds"' in page
    assert "--force" in qpass("bench bounds --quick -o out", status=1).err


@pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's counts")
def test_the_large_experiment(qpass):
    rows = qpass("bench large --quick --json").record["tables"]["Memory and time"]
    assert len(rows) == 9 and all(20 < row["peak MB"] < 1000 for row in rows)


def test_the_experiments_on_sequences(qpass):
    sequences, merging, clips, pod = (
        one["tables"] for one in qpass("bench sequences merging clips pod --quick --json").records
    )
    assert sequences["Means"][0]["qpass"] > sequences["Means"][0]["qpass, each frame alone"] + 1
    assert merging["Bursts"][-1]["2 passes"] > merging["Bursts"][-1]["denoise of one"] + 1
    assert 1 <= clips["The tensor SVD"][0]["error against that"] < 1.3
    assert all(0 < row["quaternion"] < 1.01 * row["real, as many modes"] for row in pod["Relative error"])


def test_the_experiments_on_matrices(qpass):
    matrices, recovery = (one["tables"] for one in qpass("bench matrices recovery --quick --json").records)
    rows = matrices["Time and accuracy"]
    assert len(rows) == 7 and all(95 < row.get("norm captured, % of the peer's", 100) < 110 for row in rows)
    assert all(max(row["60 % missing"], row["5 % gross errors"]) < 1e-3 for row in recovery["Relative error"])


def test_the_papers_parts_are_named(qpass):
    assert "compression (the paper's Example 1 and Table 1)" in " ".join(qpass("bench --help").out.split())


def test_the_export_experiment(qpass):
    by_score, by_size = qpass("bench export --quick --json").record["tables"].values()
    assert [row["format"] for row in by_score] == ["jpg", "webp", "avif"]
    assert all(-2 < row["score over"] < 5 for row in by_score)
    assert all(0.9 < row["share of budget"] <= 1 for row in by_size if row["tool"] == "qpass")


def test_the_simulated_flow_is_incompressible_and_unsteady():
    flow, waves = kolmogorov_flow(32, 20, 0), np.fft.fftfreq(32)
    spectra = np.fft.fft2(flow, axes=(1, 2))
    assert np.abs(waves * spectra[..., 0] + waves[:, None] * spectra[..., 1]).max() < 1e-9
    assert (flow.std(axis=0).mean(axis=(0, 1)) > 0.1).all()


def test_the_restoration_experiment(qpass):
    scores = {
        row["method"]: row for row in qpass("bench restoration --quick --json").record["tables"]["Mean score in dB"]
    }
    assert scores["qpass default"]["x2"] > scores["bicubic"]["x2"] + 1


def test_the_denoise_experiment(qpass):
    rows = qpass("bench denoise --quick --json --images", SAMPLES).record["tables"]["Mean PSNR in dB"]
    assert len(rows) == 8 and all(row["qpass"] > row["input"] + 0.3 for row in rows if "input" in row)


def test_the_denoise_experiment_takes_pairs(qpass, save, photo):
    save("in/a_real.png", noisy := white_noise(photo, 12, 0)), save("in/a_mean.png"), save("in/other.png")
    tables = qpass("bench denoise --quick --json --images in").record["tables"]
    (row,) = tables["Each photo"]
    assert row["qpass"] == pytest.approx(psnr(photo, denoise(noisy)) - psnr(photo, noisy))
    save("in/a_mean.png", photo[1:])
    assert "size is not that of a_mean.png" in qpass("bench denoise --quick --images in", status=1).err


def test_the_defaults_experiment(qpass, save, astronaut):
    save("in/a.jpg", astronaut[:256, :256], quality=90)
    (row,) = qpass("bench defaults --json --images in").record["details"]
    assert row["PSNR"] >= 40 and row["size against the file"] <= row["--lossless against the file"] < 0.9


def test_the_scans_experiment(qpass, save, astronaut):
    save("in/a.png", astronaut[:200, 120:320])
    rows = qpass("bench scans --quick --json --images in").record["tables"]["Mean PSNR in dB"]
    assert [row["qpass"] > row["input"] + 2 for row in rows] == [True] * 4 + [False] * 2


def test_the_holes_experiment(qpass):
    rows = qpass("bench holes --quick --json --images", SAMPLES).record["tables"]["Median texture"]
    texture = {row["method"]: row["64 pixels"] for row in rows}
    assert texture["qpass"] > texture["qpass --fill smooth"] and texture["qpass"] > texture["biharmonic"]


def test_bd_rate():
    anchor = [(np.exp(db / 7), db) for db in (26, 29, 31, 34, 38)]
    assert bd_rate(anchor, [(0.6 * np.exp(db / 7), db) for db in (28, 30, 35, 44)]) == pytest.approx(-40)
    assert np.isnan(bd_rate(anchor, [(1, 50), (2, 60)]))


def test_the_holes_are_where_the_protocol_says():
    expected = np.zeros((256, 256), bool)
    for row, column in np.ndindex(5, 5):
        expected[24 + 48 * row :, 24 + 48 * column :][:12, :12] = True
    np.testing.assert_array_equal(square_holes(expected), expected)


def test_the_lorenz_matrix_is_toeplitz(rng):
    x = lorenz_matrix(2, 30, rng)
    assert x.shape == (30, 30, 3) and x.std() > 5
    np.testing.assert_array_equal(x[1:, 1:], x[:-1, :-1])


def test_a_detection_answers_for_one_object_of_its_class():
    cat, moved = Detection("cat", (0, 0, 10, 10)), Detection("cat", (0, 0, 10, 20))
    assert overlap(cat.box, moved.box) == 0.5
    assert count_kept([cat, cat], [moved]) == 1
    assert (
        count_kept([cat], [Detection("dog", cat.box), Detection("cat", (6, 6, 16, 16))]) == count_kept([], [cat]) == 0
    )


@pytest.mark.dnn
def test_restoration_keeps_detections(qpass):
    pytest.importorskip("transformers")
    (table,) = qpass("bench robustness --quick --json --images", SAMPLES).record["tables"].values()
    assert table[0]["clean detections"] > 0 and table[0]["restored"] >= 90


@pytest.mark.dnn
@pytest.mark.parametrize("bias", [-20, 2])
def test_yolo_built_from_its_configuration(qpass, save, photo, bias, capfd):
    """Its weights are random, so a bias decides whether it finds boxes."""
    network = pytest.importorskip("ultralytics").YOLO("yolov8n-seg.yaml")
    for branch in network.model.model[-1].cv3:
        branch[-1].bias.data[0] = bias
    network.save("random.pt"), save("in/a.png")
    capfd.readouterr()
    found = load_detector("random.pt")(photo)
    assert bool(found) == (bias > 0) and all(0 <= left <= right <= 125 for _, (left, _, right, _) in found)
    (table,) = qpass("bench robustness --json --images in --model random.pt").record["tables"].values()
    assert table[0]["clean detections"] == len(found) and (table[0]["restored"] is None) == (not found)


def test_the_deblur_experiment(qpass):
    rows = qpass("bench deblur --quick --json --images", SAMPLES).record["tables"]["Mean PSNR in dB"]
    scores = {row["method"]: row["shake"] for row in rows}
    assert scores["qpass --psf"] > scores["Richardson-Lucy"] > scores["input"]


def test_the_deblur_experiment_takes_grey_photos_with_their_kernels(qpass, save, photo):
    sharp, psf = photo[..., 1:2], shake(9, 0)
    save("real/a.sharp.png", sharp[..., 0])
    save("real/a.blurred.png", blurred(sharp, psf, 0)[..., 0])
    save("real/a.kernel.png", (psf * (255 / psf.max())).astype("uint8"))
    rows = qpass("bench deblur --quick --json --images real").record["tables"]["Mean PSNR in dB"]
    scores = {row["method"]: row["real shake"] for row in rows}
    assert scores["qpass --psf"] > scores["input"] + 2
