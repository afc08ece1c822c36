"""Real and complex matrices in the files of other programs: tables of text, Matrix Market, archives and HDF5."""

import gzip
import io

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, netcdf_file, savemat

from qpass_cli import QpassError, QpassWarning, open_matrix, svd
from qpass_cli.errors import collect_notices

TABLE = np.array([[1.5, -2.25, 1234.5], [0.125, 5, 6], [7, 8e-5, -9.75], [3, 2, 1]])
LINES = ["1.5,-2.25,1234.5", "0.125,5,6", "7,8e-05,-9.75", "3,2,1"]
CLEAN = "\n".join(LINES) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(file, **options):
    """Return the matrix in a file, as its full SVD rebuilds it."""
    source = open_matrix(io.BytesIO(file) if isinstance(file, bytes) else file, **options)
    return svd(source, tol=1e-5, algorithm="exact").reconstruct()


def assert_reads_as(file, expected, **options):
    np.testing.assert_allclose(read(file, **options), expected, atol=1e-8)


SAME_TABLE = {
    "clean": CLEAN,
    "Windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by spaces": "  " + CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.split()),
    "thousands": GERMAN.replace("1234", "1.234"),
    "Excel's hint": "sep=;\n" + GERMAN,
    "comments and blank rows": "# made today\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a minus sign": CLEAN.replace("-", "\u2212"),
}
WITH_HEADINGS = {
    "header": "a,b,c\n" + CLEAN,
    "title": "Survey of 2024,,\n\nx 1,x 2,x 3\n" + CLEAN,
    "title and decimal commas": "Messung 3\nH\u00f6he;Breite;Tiefe\n" + GERMAN,
    "pandas": ",0,1,2\n" + "\n".join(f"{row},{line}" for row, line in enumerate(LINES)),
    "R": '"a" "b" "c"\n' + "\n".join(f'"{row}" {line.replace(",", " ")}' for row, line in enumerate(LINES, 1)),
    "years": "place,2020,2021,2022\n"
    + "\n".join(f"town {name},{line}" for name, line in zip("abcd", LINES, strict=True)),
    "dates": "day,a,b,c\n" + "\n".join(f"2024-01-0{row},{line}" for row, line in enumerate(LINES, 1)),
    "a note below": "a,b,c\n" + CLEAN + "Source: our own survey\n",
}


@pytest.mark.parametrize("kind", SAME_TABLE | WITH_HEADINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_as_people_save_it(kind, encoding):
    with collect_notices() as notices:
        assert_reads_as((SAME_TABLE | WITH_HEADINGS)[kind].encode(encoding), TABLE)
    assert not any("delete it" in notice for notice in notices)
    assert any("left out" in notice for notice in notices) == (kind in WITH_HEADINGS)


@pytest.mark.parametrize(
    ("text", "words"),
    [("400,410.5,420\n" + CLEAN, "if it is a header"), ("Ort;a;b\nx;1,5;2\ny;2,5;7\nSumme;4;9\n", "if it is a total")],
)
def test_a_notice_names_a_row_of_numbers_that_may_not_belong(text, words):
    with collect_notices() as notices:
        assert len(read(text.encode())) == text.count("\n") - text.startswith("Ort")
    assert any(words in notice for notice in notices)


def test_tables_that_numpy_writes(tmp_path):
    np.savetxt(tmp_path / "x.txt.gz", TABLE)
    assert_reads_as(tmp_path / "x.txt.gz", TABLE)
    np.savetxt(tmp_path / "x.csv", TABLE - 2j, delimiter=",")
    assert_reads_as(tmp_path / "x.csv", TABLE - 2j)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(",5,", ",,"), "line 2 has no finite value in column 2"),
        (CLEAN.replace(",5,", ",NA,"), "line 2 has no finite value in column 2"),
        (CLEAN.replace(",5,", ",5x5,"), "'5x5' on line 2, column 2"),
        (CLEAN.replace(",5,", ",5,5,"), "line 2 has 4 values and most have 3"),
        (CLEAN.replace("5,6", "5"), "line 2 has no finite value in column 3"),
        (GERMAN.replace("9,75", "9.75"), "another decimal mark"),
        ("1,234\t5\n6\t7,500\n", "decimal mark or a thousands separator"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "commas also stood within numbers"),
        ("$5,$6\n$7,$8\n", "no table of plain numbers"),
        ("", "empty"),
    ],
)
def test_a_table_that_would_need_a_guess_is_refused(text, cause):
    with pytest.raises(QpassError, match=cause):
        read(text.encode())


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_as_scipy_writes_it(rng, layout, symmetry):
    x = rng.integers(-2, 3, (6, 6)) + 0.5j * rng.integers(-2, 3, (6, 6))
    x = {"general": x.real[:4], "symmetric": x + x.T, "skew-symmetric": (x - x.T).real, "hermitian": x + x.conj().T}
    mmwrite(stream := io.BytesIO(), layout(x[symmetry]), symmetry=symmetry)
    assert_reads_as(stream.getvalue(), x[symmetry])
    assert_reads_as(gzip.compress(stream.getvalue()), x[symmetry])


@pytest.mark.parametrize(
    ("entries", "cause"),
    [("1 1 2,5\n2 2 1", "line 3"), ("1 1 2", "promises 2 entries"), ("0 1 2\n1 1 1", "count rows and columns from 1")],
)
def test_a_faulty_matrix_market_file_is_refused(entries, cause):
    with pytest.raises(QpassError, match=cause):
        read(f"%%MatrixMarket matrix coordinate real general\n2 2 2\n{entries}\n".encode())


def test_archives(tmp_path):
    for layout in (sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.dia_array):
        sparse.save_npz(tmp_path / "x.npz", layout(TABLE))
        assert_reads_as(tmp_path / "x.npz", TABLE)
    savemat(tmp_path / "x.mat", {"x": sparse.csc_array(TABLE), "count": 3})
    assert_reads_as(tmp_path / "x.mat", TABLE)
    np.savez(tmp_path / "x.npz", a=TABLE, b=TABLE * 1j)
    assert_reads_as(tmp_path / "x.npz", TABLE * 1j, variable="b")
    with pytest.raises(QpassError, match=r"a, b; pick one with variable$"):
        read(tmp_path / "x.npz")
    np.savez(tmp_path / "x.npz", format="csr", shape=(1, 2), data=[1.0], indices=[900], indptr=[0, 1])
    with pytest.raises(QpassError, match="damaged"):
        read(tmp_path / "x.npz")


def test_a_notice_tells_when_quaternions_are_preferred_to_another_matrix(tmp_path):
    np.savez(tmp_path / "x.npz", field=TABLE, corners=np.ones((5, 2, 3)))
    with pytest.warns(QpassWarning, match="corners is taken.*corners, field; pick one"):
        open_matrix(tmp_path / "x.npz")


def test_hdf5_is_read_in_blocks(tmp_path, rng):
    cube = rng.standard_normal((20, 3, 5))
    with pytest.importorskip("h5py").File(path := tmp_path / "x.h5", "w") as file:
        file.create_dataset("run/cube", data=cube, chunks=(2, 3, 5), compression="gzip")
        file["run/times"] = np.arange(20)
    assert_reads_as(path, cube, memory=1000)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(QpassError, match="HDF5 file is damaged"):
        read(path)


def test_matlab_files_in_hdf5(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "x.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", data=TABLE.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_reads_as(path, TABLE)


@pytest.mark.parametrize("has_gap", [False, True])
def test_netcdf_is_unpacked(tmp_path, rng, has_gap):
    stored = rng.integers(-99, 99, (6, 2, 5), np.int16)
    stored[4, 1, 1] = -999 if has_gap else 0
    with netcdf_file(path := tmp_path / "x.nc", "w") as file:
        for name, size in (("time", None), ("y", 2), ("x", 5)):
            file.createDimension(name, size)
        file.createVariable("latitude", "f", ("y", "x"))[:] = 1
        field = file.createVariable("heat", "h", ("time", "y", "x"))
        field[:], field.scale_factor, field.add_offset = stored, 0.5, 10.0
        field._FillValue, field.coordinates = np.int16(-999), "latitude"
    if has_gap:
        with pytest.raises(QpassError, match="marked as missing, from row 4"):
            read(path)
    else:
        assert_reads_as(path, stored / 2 + 10, memory=500)
