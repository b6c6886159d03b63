"""Every binary file gives the field that was saved, and a doubtful one names the cause."""

import pickle
import struct

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from array_files import FIELD, LINE, REAL, read, saved, steps, upload
from psiserve_numerics.field.arrays import BadArrayError

X, Y = np.arange(4) / 2 - 1, np.arange(5) / 4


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


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<i8", "f2", ">f4", "g", "c8", ">c16", "G"])
def test_any_type_and_order_gives_the_same_field(dtype, order):
    values = np.arange(120).reshape(4, 5, 6) % (2 if dtype == "?" else 101)
    assert_array_equal(read(saved(np.save, values.astype(dtype, order=order))), values)


@pytest.mark.parametrize("field", [LINE, REAL, FIELD, FIELD[..., None] * np.arange(6)])
def test_each_container(field):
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
def test_several_arrays_need_a_variable(write):
    data = saved(write, beam=FIELD, trap=REAL)
    assert_array_equal(read(data, "trap"), REAL)
    for variable in (None, "bean"):
        with pytest.raises(BadArrayError, match=r"\?variable=.*: beam \[4, 5\], trap \[4, 5\]"):
            read(data, variable)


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
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_what_is_doubtful_is_refused_with_its_cause(data, cause):
    with pytest.raises(BadArrayError, match=cause):
        read(data)


@pytest.mark.parametrize("write", [np.savez, hdf5, lambda f, **a: savemat(f, a)])
def test_vectors_beside_a_field_are_its_coordinates(write):
    data = saved(write, x=X, y=Y[::-1], beam=FIELD[:, ::-1])
    assert_array_equal(read(data), FIELD)
    assert steps(data) == [0.5, 0.25]
    assert_array_equal(read(data, "x"), X)
    assert steps(saved(write, x=Y, y=X, beam=FIELD), "beam") == []
    with pytest.raises(BadArrayError, match=r"coordinates x .* even steps"):
        read(saved(write, x=X**3, y=Y, beam=FIELD))
    assert not upload(saved(write, density=REAL))[1]["is_psi"]


def netcdf(file, values, dimensions, **notes):
    """`dimensions` has the coordinates of each, or their number if there are none."""
    with h5py.File(file, "w") as group:
        field = group.create_dataset("psi", data=values)
        field.attrs.update(notes)
        for n, (name, places) in enumerate(dimensions.items()):
            is_bare = np.isscalar(places)
            scale = group.create_dataset(name, data=np.zeros(places) if is_bare else places)
            bare = "This is a netCDF dimension but not a netCDF variable.         5"
            scale.make_scale(bare if is_bare else name)
            field.dims[n].attach_scale(scale)


def test_netcdf_goes_by_its_dimensions_and_is_unpacked():
    data = saved(netcdf, REAL.T[None, ::-1], {"time": [3.0], "y": Y[::-1], "x": X})
    assert_array_equal(read(data), REAL)
    assert steps(data) == [0.5, 0.25]
    packed, bare = (8 * REAL.T + 0.5).astype("i2"), {"y": 5, "x": 4}
    data = saved(netcdf, packed, bare, scale_factor=[0.125], add_offset=[-0.0625])
    assert_allclose(read(data), REAL, rtol=1e-15)
    with pytest.raises(BadArrayError, match="1 of its values"):
        read(saved(netcdf, packed, bare, _FillValue=packed[:1, 0]))


def test_matlab_objects_beside_a_field_are_ignored():
    """A string, a table or a datetime is an opaque object, with its data in a nameless array."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    nameless = array(9, element(5, struct.pack("<ii", 1, 8)), element(1, b""), element(2, bytes(8)))
    opaque = array(17, *(element(1, word) for word in (b"label", b"MCOS", b"string")), nameless)
    assert_array_equal(read(saved(savemat, {"psi": FIELD}) + opaque + nameless), FIELD)
    with pytest.raises(BadArrayError, match="no numeric array"):
        read(saved(savemat, {}) + opaque + nameless)
