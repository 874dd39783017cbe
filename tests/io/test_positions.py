from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.io.cells import read_columns
from em_sparse.reading.positions import read_positions
from em_sparse.spec.file import read_spec
from tests.support import dipole_array, line

NAMES, EXPECTED = ("A[1,1]", "Entrée", "3"), np.array([[-0.015, 0, 0], [0, 0.002, 0], [0.015, 0, 0]])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('Sites, rev. 2\n\nport,x,y,z\n,mm,mm,mm\n03,15,0,0\n"a[1,1]",-15,0,0\nENTRÉE,0,2,0\n', "cp1252"),
        (
            "# Port\tX (cm)\tY (cm)\tZ (cm)\r\nA[1,1]\t−1,5\t0\t0\r\nEntre\u0301e\t0\t0,2\t0\r\n3\t1,5\t0\t0\r\n\t\t\t",
            "utf-16",
        ),
        ("A[1,1] -1.5D-2 0 0\nEntrée  0  2e-3  0\n3 .015 0 0", "utf-8-sig"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    assert read_positions(tmp_path / "p.csv", NAMES, 1.0) == pytest.approx(EXPECTED)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Port", "x", "y", "z"], *([name, *at] for name, at in zip((*NAMES[:2], 3), EXPECTED, strict=True))):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read_positions(tmp_path / "p.xlsx", NAMES, 1.0) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y;z\n1.5;0;0\n1,500;0;0\n0;0;0", "line 3: .*has a comma"),
        ("x,y,z\n1,5,0,0\n2,0,0\n3,0,0", "line 2: .*more cells"),
    ],
)
def test_a_comma_that_may_mean_two_things(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_positions(tmp_path / "p.csv", NAMES, 1.0)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n-15 mm,0,0\n0,0.2cm,0\n0.015 m,0,0",
        "x;y;z\n-1,5 cm;0;0\n0;2000 µm;0\n15mm;0 mm;0",
        "x y z\n-15 mm 0 mm 0 mm\n0 mm 2 mm 0 mm\n15 mm 0 mm 0 mm",
    ],
)
def test_a_cell_may_carry_its_unit(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    assert read_positions(tmp_path / "p.csv", NAMES, 0.0254) == pytest.approx(EXPECTED)


def test_a_spreadsheets_error_in_a_table_of_sites_is_no_comment(tmp_path):
    (tmp_path / "p.csv").write_text("x,y,z\n# left\n#DIV/0!,0,0\n1,0,0\n", encoding="utf-8")
    with pytest.raises(InputError, match='line 3: "#DIV/0!" is not a number'):
        read_columns(tmp_path / "p.csv", tuple("xyz")).points(1.0)


def with_positions(folder, positions, first_line=""):
    """Dipoles along x, half a wavelength apart, and a table that claims to list them."""
    em_sparse.save_array(replace(dipole_array(line(4)), positions=None), folder / "a.h5")
    np.savetxt(folder / "p.csv", positions, delimiter=",", header="x,y,z")
    rest = '[array]\npatterns = "a.h5"\npositions = "p.csv"\n[[beam]]\ntheta = 0\nphi = 0\n[goal]\nmaximize = "gain"'
    (folder / "s.toml").write_text(f"{first_line}\n{rest}", encoding="utf-8")
    return read_spec(folder / "s.toml").load_array()


@pytest.mark.parametrize(("scale", "stated", "unit"), [(1000, "", "mm"), (100, "", "cm"), (1, 'unit = "mm"', "m")])
def test_positions_in_another_unit_than_the_phases_show_are_refused(tmp_path, scale, stated, unit):
    with pytest.raises(InputError, match=f'They may be in {unit}(?s:.*)unit = "{unit}"'):
        with_positions(tmp_path, scale * line(4), stated)


def test_positions_at_a_scale_that_is_no_unit_are_only_warned_of(tmp_path):
    assert "from the patterns' phase centres" in with_positions(tmp_path, 18 * line(4)).origin.warnings[0]


def test_positions_in_another_order_are_warned_of(tmp_path):
    assert not with_positions(tmp_path, line(4) + 3).origin.warnings
    assert "from the patterns' phase centres" in with_positions(tmp_path, line(4)[::-1]).origin.warnings[0]
