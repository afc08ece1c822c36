"""Scientific stacks. tifffile reads the results, and so does ImageJ where Debian's libij-java is installed."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import ROOT
from moving import COPY, frames_of

from qpass_cli import decompress
from qpass_cli.imaging.files.tiff import page_writer
from qpass_cli.imaging.sequences.arguments import as_frames

GREEN = np.outer([0, 1, 0], np.arange(256) * 257).astype(np.uint16)
IMAGEJ = Path("/usr/share/java/ij.jar")
REPORTER = """
public class Report {
    public static void main(String[] names) {
        for (String name : names) {
            ij.ImagePlus image = new ij.io.Opener().openImage(name);
            ij.measure.Calibration scale = image.getCalibration();
            String line = java.util.Arrays.toString(image.getDimensions()) + scale.getUnit() + scale.pixelWidth;
            for (int page = 1; page <= image.getStackSize(); page++) {
                ij.process.ImageProcessor samples = image.getStack().getProcessor(page);
                if (image.getStackSize() > 1) line += " " + image.getStack().getSliceLabel(page);
                line += java.util.Arrays.deepHashCode(samples.getIntArray());
            }
            for (ij.process.LUT table : image.getLuts()) line += " " + table.getRGB(200);
            System.out.println(line);
        }
    }
}
"""


@pytest.fixture
def pages(rng):
    return rng.integers(0, 200, (4, 24, 32), np.uint8)


def write_for_imagej(pages):
    """Write one file of each kind, and return their names."""
    about = {"axes": "TYX", "unit": "cm", "Labels": list("abcd")}
    scale = {"imagej": True, "resolution": (2, 2), "resolutionunit": "centimeter", "metadata": about}
    tables = [(GREEN >> 8).astype(np.uint8), (GREEN[[1, 0, 2]] >> 8).astype(np.uint8)]
    colours = {"axes": "TCYX", "mode": "composite", "LUTs": tables, "Labels": list("abcd"), "unit": "um"}
    tifffile.imwrite("table.tif", pages, colormap=GREEN, **scale)
    tifffile.imwrite("deep.tif", pages * np.uint16(300), colormap=GREEN, byteorder=">", **scale)
    tifffile.imwrite("float.tif", pages / np.float32(7), **scale)
    tifffile.imwrite("one.tif", pages[0], imagej=True, colormap=GREEN, resolution=(3, 3), metadata={"unit": "um"})
    tifffile.imwrite(
        "rgb.tif", np.stack([pages, pages[::-1], pages], 3), **scale | {"metadata": about | {"axes": "TYXS"}}
    )
    tifffile.imwrite("hyper.tif", pages.reshape(2, 2, 24, 32), imagej=True, resolution=(5, 5), metadata=colours)
    tifffile.imwrite("run.tif", pages, colormap=GREEN, truncate=True, **scale)
    inverted = {"photometric": "miniswhite", "description": "ImageJ=1.53t\nimages=4\nslices=4\n", "metadata": None}
    tifffile.imwrite("inverted.tif", pages, **inverted)
    tifffile.imwrite("plain.tif", pages * np.uint16(300), photometric="minisblack")
    tifffile.imwrite("still.tif", pages[0] * np.uint16(300))
    return ["table", "deep", "float", "one", "rgb", "hyper", "run", "inverted", "plain", "still"]


def test_imagej_files_keep_their_samples_tables_scale_and_labels(qpass, pages):
    for name in write_for_imagej(pages)[:-2]:
        qpass(f"{COPY} {name}.tif -o out.tif")
        with tifffile.TiffFile(f"{name}.tif") as before, tifffile.TiffFile("out.tif") as after:
            np.testing.assert_array_equal(after.asarray(), before.asarray(), name)
            np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata, name)
            for item in ("photometric", "colormap", "resolution", "resolutionunit"):
                np.testing.assert_equal(getattr(after.pages.first, item), getattr(before.pages.first, item), name)
            assert after.series[0].dataoffset is not None  # One plain run of samples.


@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("javac")), reason="needs libij-java and a JDK")
def test_imagej_sees_the_same_in_what_we_write(qpass, pages, monkeypatch):
    names = write_for_imagej(pages)
    for name in names:
        qpass(f"{COPY} {name}.tif -o {name}.out.tif")
    qpass("compress table.tif --psnr 200 --no-preview"), qpass("decompress table.qpass -o back.tif")
    monkeypatch.setattr(page_writer, "_MOST_CLASSIC_BYTES", 0)
    qpass(f"{COPY} hyper.tif -o huge.tif")
    pairs = [(name, f"{name}.out") for name in names] + [("table", "back"), ("hyper", "huge")]
    Path("Report.java").write_text(REPORTER)
    line = ["java", "-Djava.awt.headless=true", "-cp", IMAGEJ, "Report.java"]
    ran = subprocess.run(line + [f"{name}.tif" for pair in pairs for name in pair], capture_output=True, text=True)
    reports = ran.stdout.splitlines()
    assert len(reports) == 2 * len(pairs) and reports[1::2] == reports[::2], ran.stderr


def test_other_formats_get_a_tables_colours(qpass, pages):
    write_for_imagej(pages)
    assert qpass(f"{COPY} table.tif -o a.png --reference table.tif --json").record["ssim"] == 1
    qpass(f"{COPY} inverted.tif -o b.png"), qpass("compress one.tif --psnr 200 -o c.qpass")
    np.testing.assert_array_equal(frames_of("a.png")[0], pages[..., None] * [0, 1, 0])
    np.testing.assert_array_equal(frames_of("b.png", "L")[0], 255 - pages)
    np.testing.assert_array_equal(decompress("c.qpass"), pages[0, ..., None] * [0, 1, 0])


def test_a_palette_is_not_filtered_as_numbers(qpass, pages, rng):
    palette = rng.integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite("a.tif", pages, imagej=True, colormap=palette * 257)
    assert "colour table" in qpass(f"{COPY} a.tif -o b.tif").err
    np.testing.assert_array_equal(tifffile.imread("b.tif"), palette.T[pages])


@pytest.mark.parametrize(("chosen", "labels"), [("2:4", ["c", "d"]), ("1:2", "b"), ("first", "a")])
def test_a_part_keeps_the_scale_and_its_own_labels_and_tables(qpass, pages, chosen, labels):
    write_for_imagej(pages)
    qpass(f"{COPY} hyper.tif --frames {chosen} -o b.tif")
    with tifffile.TiffFile("b.tif") as file:
        about = file.imagej_metadata
        found = np.ravel(about["Labels"]).tolist()  # Some versions of tifffile give a single label without a list.
        assert (found, about["unit"], file.pages.first.resolution) == (list(labels), "um", (5, 5))
        assert np.reshape(about["LUTs"], (-1, 3, 256))[0, :, 255].tolist() == [[0, 255, 0], [255, 0, 0]][labels == "b"]


@pytest.mark.parametrize("axes", ["TCYX", "TCZYX"])
@pytest.mark.parametrize("is_ome", [False, True])
def test_axes_are_kept_and_channels_stay_apart(qpass, rng, axes, is_ome):
    # The channels differ by less than the noise, so that only the axes tell them apart.
    shape, channel = [{"T": 3, "C": 2, "Z": 3, "Y": 32, "X": 64}[axis] for axis in axes], axes.index("C")
    noisy = np.linspace(300, 900, 64) + 12 * np.indices(shape)[channel] + rng.normal(0, 25, shape)
    tifffile.imwrite("a.tif", noisy.astype(np.uint16), ome=is_ome, photometric="minisblack", metadata={"axes": axes})
    for line, kept in (("denoise --effort fast", axes), ("merge --no-align", "CYX")):
        qpass(f"{line} a.tif -o b.tif --force")
        with tifffile.TiffFile("b.tif") as file:
            assert (file.series[0].axes, file.is_ome) == (kept, is_ome)
            first, second = np.moveaxis(file.asarray().astype(float), kept.index("C"), 0)
        assert (second - first).mean() == pytest.approx(12, abs=2) and np.std(second - first) < 25


def test_omes_scale_names_and_planes_follow_the_pixels(qpass, pages):
    about = {"axes": "TCYX", "Name": "mouse", "PhysicalSizeX": 0.2, "PhysicalSizeXUnit": "µm"}
    about |= {"Channel": {"Name": ["DAPI", "GFP"]}, "Plane": {"DeltaT": [0, 1, 5, 6]}}
    tifffile.imwrite("a.tif", pages.reshape(2, 2, 24, 32), ome=True, byteorder=">", metadata=about)
    qpass("superres a.tif --scale 2 --pixel-art --frames 3:4 -o b.tif")
    qpass("compress a.tif --psnr 200 --strip --no-preview"), qpass("decompress a.qpass -o c.tif")
    part, stripped = (tifffile.xml2dict(tifffile.tiffcomment(name))["OME"]["Image"] for name in ("b.tif", "c.tif"))
    pixels = part["Pixels"]
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"], pixels["SizeX"]) == (0.1, "µm", 64)
    assert (part["Name"], pixels["Channel"]["Name"], pixels["Plane"]["DeltaT"]) == ("mouse", "GFP", 6)
    assert "Name" not in stripped and stripped["Pixels"]["PhysicalSizeX"] == 0.2
    np.testing.assert_array_equal(tifffile.imread("c.tif"), pages.reshape(2, 2, 24, 32))
    assert "do not fill a grid" in qpass(f"{COPY} a.tif --frames 0:3 -o d.tif").err


def test_an_ome_file_may_hold_several_images(qpass, pages):
    with tifffile.TiffWriter("a.tif", ome=True) as writer:
        writer.write(pages, photometric="minisblack", metadata={"axes": "ZYX"})
        writer.write(np.stack([pages[:2, :10]] * 3, 3), photometric="rgb", metadata={"axes": "TYXS"})
    qpass(f"{COPY} a.tif -o b.tif")
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        for old, new in zip(before.series, after.series, strict=True):
            assert old.axes == new.axes and np.array_equal(old.asarray(), new.asarray())


def test_one_file_of_an_ome_set_stands_alone(qpass, pages):
    runs = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="4"><UUID FileName="{c}.tif">urn:{c}</UUID></TiffData>'
        for c in "01"
    )
    description = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:1"><Image ID="Image:0"><Pixels '
        f'DimensionOrder="XYZCT" Type="uint8" SizeX="32" SizeY="24" SizeZ="4" SizeC="2" SizeT="1">'
        f"{runs}</Pixels></Image></OME>"
    )
    tifffile.imwrite("1.tif", pages, photometric="minisblack", description=description, metadata=None)
    qpass(f"{COPY} 1.tif -o b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (
            file.series[0].axes == "ZYX" and np.array_equal(file.asarray(), pages) and "1.tif" not in file.ome_metadata
        )
    tifffile.imwrite("c.tif", pages, photometric="minisblack", description=description[:-40] + "</OME>", metadata=None)
    assert "left out" in qpass(f"{COPY} c.tif -o d.tif").err


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 2, 8, 9), {"photometric": "minisblack"}),
        ((2, 1, 5, 8, 9, 1), {"photometric": "minisblack"}),
        ((2, 5, 8, 9), {"photometric": "minisblack", "truncate": True}),
        ((2, 2, 8, 9, 3), {"photometric": "rgb"}),
        ((2, 2, 3, 8, 9), {"photometric": "rgb", "planarconfig": "separate"}),
    ],
)
def test_an_array_keeps_its_shape_and_its_notes(qpass, rng, shape, options):
    tifffile.imwrite("a.tif", samples := rng.integers(0, 999, shape, np.uint16), metadata={"note": 3}, **options)
    qpass(f"{COPY} a.tif -o b.tif")
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.asarray(), samples, strict=True)
        assert file.shaped_metadata[0]["note"] == 3


@pytest.mark.parametrize(("name", "suffix"), [("original-table", "tif"), ("original-fallback", "png")])
def test_kept_files_decode_as_they_always_did(qpass, name, suffix):
    stored = ROOT / "tests" / "golden" / "v3" / f"{name}.qpass"
    shutil.copy(stored, "a.qpass")
    qpass(f"decompress a.qpass -o b.{suffix}")
    assert Path(f"b.{suffix}").read_bytes() == stored.with_suffix(f".{suffix}").read_bytes()
    shown = frames_of(f"b.{suffix}", "RGB" if suffix == "tif" else "RGBA")[0]
    np.testing.assert_array_equal(decompress("a.qpass", frames="all"), shown if suffix == "tif" else shown[:1])


@pytest.mark.parametrize(
    ("shape", "axes", "options", "frames"),
    [
        ((2, 4, 20, 24), "ZCYX", {"photometric": "rgb"}, 8),
        ((3, 20, 24), "CYX", {"photometric": "rgb"}, 3),
        ((2, 9, 20, 24), None, {"photometric": "minisblack"}, 18),
        ((3, 20, 24), None, {"photometric": "rgb"}, 1),
        ((2, 4, 20, 24), None, {"photometric": "rgb"}, 2),
        ((2, 3, 20, 24), "TSYX", {"photometric": "rgb", "ome": True}, 2),
        ((5, 20, 24, 1), None, {"planarconfig": None}, 5),
    ],
)
def test_planes_keep_their_axis_and_are_colours_only_if_it_has_no_other_name(qpass, rng, shape, axes, options, frames):
    given = rng.integers(1, 999, shape, np.uint16)
    tifffile.imwrite("a.tif", given, metadata={"axes": axes} if axes else {}, **{"planarconfig": "separate"} | options)
    record = qpass(f"{COPY} a.tif -o b.tif --json").record
    assert record["frames"] == frames and len(record["notices"]) == 1
    np.testing.assert_array_equal(tifffile.imread("b.tif"), given, strict=True)
    if frames == 8:
        assert as_frames("a.tif").channel_places == [[0, 4], [1, 5], [2, 6], [3, 7]]
        qpass(f"{COPY} a.tif --frames 5:7 -o b.tif"), qpass("compress a.tif --lossless")
        np.testing.assert_array_equal(tifffile.imread("b.tif"), given[1, 1:3])
        np.testing.assert_array_equal(decompress("a.qpass", frames="all").reshape(shape), given)


def test_a_photo_in_planes_stays_a_photo(qpass, photo):
    tifffile.imwrite("a.tif", photo.transpose(2, 0, 1), photometric="rgb", metadata={"axes": "CYX"})
    np.testing.assert_array_equal(as_frames("a.tif").to_array(), photo[None])


def test_a_scale_that_differs_across_and_down_is_kept_without_a_notice(qpass, pages):
    tifffile.imwrite("a.tif", pages, imagej=True, resolution=(2, 5), metadata={"axes": "ZYX", "unit": "um"})
    assert "left out" not in qpass(f"{COPY} a.tif -o b.tif").err
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages.first.resolution == (2, 5)


@pytest.mark.parametrize("shape", [(3, 24, 30, 2), (2, 24, 30, 4), (24, 30, 9)])
@pytest.mark.parametrize("options", [{}, {"photometric": "minisblack", "planarconfig": "contig"}])
def test_channels_on_the_last_axis_stay_apart_and_last(qpass, rng, shape, options):
    good, axes = np.broadcast_to(np.linspace(10_000, 50_000, shape[-1]), shape), "TYXC"[-len(shape) :]
    noisy = (good + rng.normal(0, 2000, shape)).astype(np.uint16)
    tifffile.imwrite("in.tif", noisy, metadata={"axes": axes}, **options)
    assert "notices" not in qpass("denoise in.tif --sigma 8 --effort fast -o out.tif --json").record
    assert np.abs(tifffile.imread("out.tif") - good).reshape(-1, shape[-1]).mean(axis=0).max() < 800
    qpass("compress in.tif --lossless --strip"), qpass("decompress in.qpass -o back.tif")
    np.testing.assert_array_equal(tifffile.imread("back.tif"), noisy)
    for name in ("out.tif", "back.tif"):
        with tifffile.TiffFile(name) as file:
            assert file.shaped_metadata[0] == {"shape": list(shape), "axes": axes}
