"""Text gives the field that was saved, and where it has two readings, it is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from array_files import FIELD, LINE, REAL, read, saved, steps, text, upload
from psiserve_numerics.field.arrays import BadArrayError


def comma(value):
    return str(value).replace(".", ",")


R_ROWS = "".join(f'"{n}" ' + text([row], " ") for n, row in enumerate(REAL, 1))
POINTS = np.c_[range(4), LINE.real, LINE.imag]
SERIES = "".join(f"{n},{z}\n" for n, z in enumerate(LINE))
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
    "pivot by y": "y,-1,0,1,2\n" + text(np.c_[range(5), REAL.T]),
    "falling y": "x,y=2,y=1,y=0,y=-1,y=-2\n" + text(np.c_[range(4), REAL[:, ::-1]]),
    "a picture": "y\\x,0,1,2,3\n" + text(np.c_[range(5), REAL.T][::-1]),
    "x in the labels": "x=0,x=1,x=2,x=3\n" + text(REAL.T),
    "y in the rows' names": "".join(f"y={j}," + text([REAL[:, j]]) for j in range(4, -1, -1)),
    "julia": "x1,x2,x3,x4,x5\n" + text(REAL),
    "labels with a unit": "1um,2um,3um,4um,5um\n" + text(REAL),
    "r": '"X1" "X2" "X3" "X4" "X5"\n' + R_ROWS,
    "r without quotes": "V1 V2 V3 V4 V5\n" + R_ROWS.replace('"', ""),
    "a title of five words": saved(np.savetxt, REAL, header="beam, with N = 4"),
    "a title of four words": "The beam, run seven\n" + text(REAL, " "),
    "a title that mentions x": "# x runs down the rows\n" + text(REAL),
    "a date": "2024-05-01 12:00\n" + text(REAL, " "),
    "gnuplot": "# x y z\n" + text([(i, j, REAL[i, j]) for i, j in np.ndindex(4, 5)], " "),
    "mathematica": text(REAL, "\t", lambda v: f"{v * 1000}`15.*^-3"),
    "octave": "# name: V\n# type: matrix\n# rows: 4\n# columns: 5\n" + text(REAL, " "),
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
    "units in a comment": saved(np.savetxt, POINTS, header="x (um)  Re(psi) (a.u.)  Im(psi)"),
    "a comment with spaces": saved(np.savetxt, POINTS, delimiter=",", header="x re im"),
    "a unit in a name": "x_um,psi\n" + SERIES,
    "a series": ",0\n" + SERIES,
    "an r vector": '"x"\n' + "".join(f'"{n}" {z.real}{z.imag:+}i\n' for n, z in enumerate(LINE, 1)),
    "fortran pairs": text(LINE[:, None], cell=lambda z: f" ( {z.real:.6E} ,{z.imag:.6E})"),
    "mathematica sums": text([LINE], "\t", lambda z: f"{z.real} + {z.imag * 10}*^-1*I"),
    "indexed": ",x (µm),re,im\n" + text(np.c_[range(4), range(4), LINE.real, LINE.imag]),
}


@pytest.mark.parametrize("name", MATRICES | LINES)
def test_text_as_people_save_it(name):
    assert_array_equal(read((MATRICES | LINES)[name]), REAL if name in MATRICES else LINE)


def test_columns_can_be_chosen():
    data = "x,V,a,b\n" + text(np.c_[range(4), REAL[:, 0], LINE.real, LINE.imag])
    assert_array_equal(read(data, "V"), REAL[:, 0])
    assert_array_equal(read(data, "a,b"), LINE)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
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
        ("0,1,2,3,4\n" + text(REAL), "may be a header or the first row"),
        ("x,psi\n0,1\n1,1\n2,1\n4,1\n", "even steps"),
        ("x,psi\n" + text([(x + x**3 / 2000, 1) for x in range(-8, 8)]), "even steps"),
        ("x,-1,0,1,3\n" + text(np.c_[range(4), REAL[:, 1:]]), "even steps"),
        ("0\n" + text(REAL[:, :1]), "may be a header or the first row"),
        ("psi =\n\n   1.0e-03 *\n\n" + text(REAL, "  "), "line 3 scales"),
        ("1.5?3\t2.5?3\t3.5?3\t4.5?3\t5.5?3\n" + text(REAL, "\t"), "line 1 looks like numbers"),
        ("1.5?3 2.5?3 3.5?3 4.5?3 1\n" * 5 + text(REAL, " "), "looks like numbers"),
        ("about 3.5\n1.5\n2.5\n3.5\n4.5\n", "'about 3.5' on line 1"),
        ('psi\n1.5\n2.5\n""\n3.5\n4.5\n', "line 4 is an empty value"),
        ("y,,1,2,3\n" + text(np.c_[range(5), REAL.T]), "nor a label for each column"),
        ("x,y=2,y=1,y=0,Y=1,Y=2\n" + text(np.c_[range(4), REAL]), "make all alike"),
        ("x,psi\n0,\n1,\n2,\n3,\n", "'psi' is empty"),
        ("x,re,im\n0,1,\n1,1,\n2,1,\n3,1,\n", "'im' is empty"),
        (text([(i, j, 1, 2) for i, j in np.ndindex(4, 5)]), "a matrix, or a row for each point"),
        ("# x Re psi Im psi V\n" + text(np.c_[range(4), REAL[:, :3]], " "), "a matrix, or a row"),
        (",0,1,2,3,4\n" + text(np.c_[range(3, -1, -1), REAL]), "either x or y"),
        ("y,y=0,y=1,y=2,y=3,y=4\n" + text(np.c_[range(4), REAL]), "a name of its own"),
        ("0,5;(1,5);2,5;3\n" * 4, "mix commas and points"),
        ("1.5,2,3,4\n" * 300 + "1.5,(2),3,4\n", "line 301, column 2"),
        ("1.5\t2\t3\t4\n" * 300 + "1,5\t2\t3\t4\n", "mix commas and points"),
        ("x,y,psi\n" + "0,0,1\n0,1,1\n1,0,1\n0,0,1\n", "each point"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_what_is_doubtful_is_refused_with_its_cause(data, cause):
    with pytest.raises(BadArrayError, match=cause):
        read(data)


def test_a_column_may_begin_with_zero_where_pandas_would_not_have_written_it():
    assert read("0\n0.5\n1\n0.5\n").tolist() == read("V\n0\n0.5\n1.0\n0.5\n").tolist()


def test_one_of_octaves_variables_is_read_by_its_stated_size():
    cube = FIELD[..., None] * np.arange(1, 7)
    data = (
        "# Created by Octave 9.2.0\n# name: t\n# type: scalar\n0.5\n\n\n"
        "# name: x\n# type: matrix\n# rows: 1\n# columns: 4\n 0 2 4 6\n\n\n"
        "# name: psi\n# type: complex matrix\n# ndims: 3\n 4 5 6\n"
    ) + "".join(f" ({z.real:.17g},{z.imag:.17g})\n" for z in cube.ravel(order="F"))
    assert_array_equal(read(data), cube)
    assert (steps(data), read(data, "x").tolist()) == ([2, None, None], [0, 2, 4, 6])


@pytest.mark.parametrize("form", ["%.2f", "%.3g", "%.17g"])
def test_coordinates_are_even_to_the_digits_that_they_have(form):
    rows = saved(np.savetxt, np.c_[np.linspace(-5, 5, 64), np.ones(64)], form, header="x psi")
    (coordinates,) = upload(rows)[1]["coordinates"]
    assert (coordinates.have_step(10 / 63, 64), coordinates.have_step(10 / 64, 64)) == (True, False)


def test_row_and_column_numbers_are_not_kept_as_coordinates():
    assert steps(MATRICES["pandas"]) == steps(LINES["a series"]) == []
    assert steps(MATRICES["coordinates"]) == [1, 0.5]


@pytest.mark.parametrize(
    ("name", "is_psi"),
    [
        *((name, False) for name in ("intensity", "rho", "|psi|^2", "abs(psi)**2", "Phase (rad)")),
        *((name, True) for name in ("psi", "u", "triangle", "Phase imprinted soliton", "E (V/m)")),
    ],
)
def test_a_density_is_marked_unless_it_was_asked_for_by_name(name, is_psi):
    for data in (
        f"{name}\n" + text(REAL[:, :1]),
        f"x,{name}\n" + text(np.c_[range(4), REAL[:, 0]]),
    ):
        assert [upload(data, v)[1]["is_psi"] for v in (None, name)] == [is_psi, True]


def fortran(value):
    digits, exponent = f"{value:.17E}".split("E")
    return digits + "D" * (len(exponent) < 4) + exponent


def mathematica(value):
    return repr(value).replace("e", "*^").replace("^+", "^")


# How each program writes a real and a complex number, and what it puts between them.
FORMS = {
    "python": (repr, repr, ",;\t "),
    "matlab and r": ("{:.17g}".format, "{0.real:.17g}{0.imag:+.17g}i".format, ",\t "),
    "german": (comma, lambda z: comma(f"{z.real!r}{z.imag:+}i"), ";"),
    "fortran": (fortran, lambda z: f"({fortran(z.real)}, {fortran(z.imag)})", ", "),
    "octave": (repr, lambda z: f"({z.real:.17g},{z.imag:.17g})", " "),
    "mathematica": (
        mathematica,
        lambda z: f"{mathematica(z.real)} {'+-'[z.imag < 0]} {mathematica(abs(z.imag))}*I",
        ",\t ",
    ),
}


@given(st.integers(0, 10**9), st.sampled_from(sorted(FORMS)), st.booleans(), st.booleans())
def test_random_arrays_in_each_form_and_layout(seed, form, is_complex, has_title):
    random = np.random.default_rng(seed)
    shape = random.integers(4, 9, 2)
    parts = random.normal(size=(2, *shape)) * 10.0 ** random.choice([-120, -8, 0, 5], (2, *shape))
    field = parts[0] + 1j * parts[1] if is_complex else parts[0]
    real, whole, delimiters = FORMS[form]
    between = random.choice(list(delimiters))
    value = np.vectorize(lambda z: whole(complex(z)) if is_complex else real(float(z)))(field)
    x, y = ((np.arange(n) - random.integers(n)) * random.choice([0.25, 3]) for n in shape)
    x, y = ([real(place) for place in each.tolist()] for each in (x, y))
    down, across = (np.arange(n)[:: random.choice([1, -1])] for n in shape)
    points = random.permutation(list(np.ndindex(*shape)))
    layouts = [
        (value, field),
        # Alone on its line, a decimal comma may as well part two columns.
        (
            value[:1] if form == "german" else value[:, :1],
            field[0] if form == "german" else field[:, 0],
        ),
        ([["x", "psi"], *([x[i], value[i, 0]] for i in down)], field[:, 0]),
        ([["y", "x", "psi"], *([y[j], x[i], value[i, j]] for i, j in points)], field),
        ([["x\\y", *(y[j] for j in across)], *([x[i], *value[i, across]] for i in down)], field),
        ([["y", *(x[i] for i in down)], *([y[j], *value[down, j]] for j in across)], field),
    ]
    for rows, expected in layouts:
        data = "# Beam of run 7, as saved\n" * has_title + text(rows, between)
        assert_array_equal(read(data), expected, data)
