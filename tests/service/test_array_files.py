"""Every accepted file gives the field that was saved, and a doubtful one names the cause."""

import io
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from psiserve_numerics.field.arrays import BadArrayError, as_field
from psiserve_service.array_files.containers import read_array

REAL = (np.arange(20).reshape(4, 5) ** 2 - 30.5) / 8
FIELD = REAL + 1j * REAL[::-1]
LINE = FIELD[:, 1]


@pytest.fixture
def read(tmp_path):
    def read(data, variable=None, most_bytes=10**6):
        (path := tmp_path / "upload").write_bytes(data.encode() if isinstance(data, str) else data)
        return as_field(read_array(path, variable, most_bytes)).copy()

    return read


def saved(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def hdf5(file, **arrays):
    with h5py.File(file, "w") as group:
        group.update(arrays)


def matlab_73(file, **arrays):
    """As MATLAB lays it out: after a header, transposed, with the parts in a record."""
    with h5py.File(file, "w", userblock_size=512) as group:
        for name, array in arrays.items():
            kind = "char" if array.dtype == np.uint16 else "double"
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            group.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_(kind)
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def text(rows, delimiter=",", cell=str):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in np.asarray(rows).tolist())


def comma(value):
    return str(value).replace(".", ",")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<i8", "f2", ">f4", "g", "c8", ">c16", "G"])
def test_any_type_and_order_gives_the_same_field(read, dtype, order):
    values = np.arange(120).reshape(4, 5, 6) % (2 if dtype == "?" else 101)
    assert_array_equal(read(saved(np.save, values.astype(dtype, order=order))), values)


@pytest.mark.parametrize("field", [LINE, REAL, FIELD, FIELD[..., None] * np.arange(6)])
def test_each_container(read, field):
    label, scalar = np.frombuffer("a label".encode("utf-16-le"), "u2"), np.ones((1, 1))
    for data in (
        saved(np.savez_compressed, psi=field, t=1.0, label="a label"),
        saved(savemat, {"psi": field, "t": 1.0, "label": "a label"}),
        saved(savemat, {"psi": field}, do_compression=True, oned_as="column"),
        saved(matlab_73, psi=np.atleast_2d(field), t=scalar, label=label),
        saved(hdf5, **{"run/psi": field.astype(field.dtype.newbyteorder(">")), "t": 1.0}),
    ):
        assert_array_equal(read(data), field)


@pytest.mark.parametrize("write", [np.savez, hdf5, matlab_73, lambda f, **a: savemat(f, a)])
def test_several_arrays_need_a_variable(read, write):
    data = saved(write, beam=FIELD, trap=REAL)
    assert_array_equal(read(data, "trap"), REAL)
    for variable in (None, "bean"):
        with pytest.raises(BadArrayError, match=r"\?variable=.*: beam \[4, 5\], trap \[4, 5\]"):
            read(data, variable)


MATRICES = {
    "clean": text(REAL),
    "bom": b"\xef\xbb\xbf" + text(REAL).encode(),
    "utf-16": ("Strahl ψ\n" + text(REAL, "\t")).encode("utf-16"),
    "utf-16 without a mark": text(REAL).encode("utf-16-be"),
    "windows": ("Größe in µm\n" + text(REAL)).replace("\n", "\r\n").encode("cp1252"),
    "old mac": text(REAL).replace("\n", "\r"),
    "semicolons": "sep=;\n" + text(REAL, ";", comma),
    "tabs and commas": text(REAL, "\t", comma),
    "quoted commas": text(REAL, ",", lambda v: f'"{comma(v)}"'),
    "spaces": saved(np.savetxt, REAL, header="made in 2024\n4 5"),
    "padded": text(REAL, " , "),
    "title and header": "Beam, run 7\n\ny0,y1,y2,y3,y4\n" + text(REAL),
    "letters": "A,B,C,D,E\n" + text(REAL),
    "blank rows": "\n,,,,\n" + text(REAL).replace("\n", "\n\n,,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in text(REAL).split()),
    "pandas": ",0,1,2,3,4\n" + text(np.c_[range(4), REAL]),
    "coordinates": "x\\y,-1,-0.5,0,0.5,1\n" + text(np.c_[range(-2, 2), REAL]),
    "x across": "y\\x,0,1,2,3\n" + text(np.c_[range(5), REAL.T]),
    "unicode minus": text(REAL).replace("-", "−"),
    "fortran": text(REAL, "  ", lambda v: f"{v:.8E}".replace("E", "D")),
    "a row for each point": "y,x,V\n" + text([(j, i, REAL[i, j]) for j, i in np.ndindex(5, 4)]),
}
LINES = {
    "python": text(LINE[:, None]),
    "matlab": text([LINE], cell=lambda z: f"{z.real}{z.imag:+}i"),
    "spaced": text([LINE], "   ", lambda z: f"{z.real} + {z.imag}i".replace("+ -", "- ")),
    "savetxt": saved(np.savetxt, LINE),
    "german": text([LINE], ";", lambda z: comma(f"{z.real}{z.imag:+}i")),
    "parts": "re,im\n" + text(np.c_[LINE.real, LINE.imag]),
    "parts swapped": "Imag(ψ);Real(ψ)\n" + text(np.c_[LINE.imag, LINE.real], ";", comma),
    "commented": saved(np.savetxt, np.c_[range(4), LINE.real, LINE.imag], header="x psi_re psi_im"),
    "units": "x,re,im\nµm,-,-\n" + text(np.c_[range(4), LINE.real, LINE.imag]),
    "notes": "re,im,note\n" + text(np.c_[LINE.real, LINE.imag]).replace("\n", ",checked\n"),
    "indexed": ",x (µm),re,im\n" + text(np.c_[range(4), range(4), LINE.real, LINE.imag]),
}


@pytest.mark.parametrize("name", MATRICES | LINES)
def test_text_as_people_save_it(read, name):
    assert_array_equal(read((MATRICES | LINES)[name]), REAL if name in MATRICES else LINE)


def test_columns_can_be_chosen(read):
    data = "x,V,a,b\n" + text(np.c_[range(4), REAL[:, 0], LINE.real, LINE.imag])
    assert_array_equal(read(data, "V"), REAL[:, 0])
    assert_array_equal(read(data, "a,b"), LINE)


def elsewhere(file):
    with h5py.File(file, "w") as group:
        group.create_dataset("psi", (8,), "f8", external=[("other.bin", 0, 64)])


def vast(file):
    with h5py.File(file, "w") as group:
        group.create_dataset("psi", (10**5, 10**5), "f8", chunks=(4, 4))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no row of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not .npy"),
        (pickle.dumps(REAL), "pickle"),
        (saved(np.save, np.array([{}] * 4)), "pickled"),
        (saved(np.save, np.array(["a"] * 4)), "not numbers"),
        (saved(np.save, np.ones((2, 8))), r"shape \[2, 8\]"),
        (saved(np.save, np.where(REAL[2, 3] == REAL, np.nan, REAL)), r"1 of .* NaN.*\[2, 3\]"),
        (saved(elsewhere), "other files"),
        (saved(vast), "MAX_UPLOAD_BYTES"),
        ("1\n2\nNaN\n4\n", "'NaN' on line 3"),
        ("1,2,3,4\n5,#N/A,7,8\n", "'#N/A' on line 2, column 2"),
        ("1,2x,3,4\n" + "5,6,7,8\n" * 4, "'2x' on line 1"),
        ("psi\nn/a\n1\n2\n3\n4\n", "'n/a' on line 2"),
        ("1\n(2.5)\n3\n4\n", "on line 2"),
        ("1,2,3,4\n5,,7,8\n", "line 2 has 3 values"),
        ("0,5\n1,25\n2,5\n3,75\n", "decimal comma"),
        ("1,234\t2,345\t999\t1\n", "decimals or thousands"),
        ("1.234;0,5;1;2\n", "mix commas and points"),
        ("x,a,b\n" + text(REAL[:, :3]), "more than one column.*a, b"),
        ("x,intensity\n" + text(np.c_[range(4), REAL[:, 0]]), "'intensity' is not ψ"),
        ("0,1,2,3,4\n" + text(REAL), "may be a header or the first row"),
        ("x,psi\n0,1\n1,1\n2,1\n4,1\n", "even steps"),
        ("x,y,psi\n" + "0,0,1\n0,1,1\n1,0,1\n0,0,1\n", "each point"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_what_is_doubtful_is_refused_with_its_cause(read, data, cause):
    with pytest.raises(BadArrayError, match=cause):
        read(data)
