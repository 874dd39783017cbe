"""What holds for every text format alike."""

import random
import re

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.plugin.conformance import check_adapter
from tests import writers
from tests.support import HERTZ, line
from tests.writers import FORMATS, error_of

every_format = pytest.mark.parametrize("write", FORMATS, ids=lambda write: write.__name__)


def sample(folder, write, name="a", **keywords):
    return write(folder / f"{name}{FORMATS[write][0]}", **keywords)


@every_format
def test_it_is_recognised_and_gives_the_antenna(tmp_path, write):
    _, adapter, options = FORMATS[write]
    array = em_sparse.load(sample(tmp_path, write), frequency=HERTZ, options=options)
    assert (array.origin.format, array.calibrated, array.full_sphere) == (adapter, True, True)
    assert array.frequencies_hz == pytest.approx([HERTZ])
    assert error_of(array) < 1e-4


@every_format
def test_a_folder_has_a_port_for_each_file_in_natural_order(tmp_path, write):
    (folder := tmp_path / "Mesures d'été [v2]").mkdir()
    for number, at in zip((1, 9, 10), line(3), strict=True):
        sample(folder, write, f"port{number}", step=15, at=at)
    (folder / "notes.txt").write_text("Measured on Monday.\n", encoding="utf-8")
    (folder / "positions.csv").write_text("port,x,y,z\nport1,0,0,0\n", encoding="utf-8")
    array = em_sparse.load(folder, options=FORMATS[write][2])
    assert array.names == ("port1", "port9", "port10")
    assert max(error_of(array, port, at) for port, at in enumerate(line(3))) < 1e-3


def number_lines(change):
    """Changes only the long rows of numbers."""
    return lambda text: re.sub(r"(?m)^(?:[-\d.e+]{9,}[ ,\t]?){4,}$", lambda row: change(row[0]), text)


def semicolons(text):
    if "," not in text.split("\n")[-2]:
        return number_lines(lambda row: re.sub(r"[ \t]", ";", row).replace(".", ","))(text).replace("\t", ";")
    return re.sub(r',(?=(?:[^"\n]*"[^"\n]*")*[^"\n]*$)', ";", text, flags=re.MULTILINE).replace(".", ",")


SAVINGS = {
    "mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked, CR": lambda text: text.replace("\n", "\r").encode("utf-16-be"),
    "upper case": lambda text: text.upper().encode(),
    "Fortran": lambda text: re.sub(r"(\d)e([-+])", r"\1D\2", text).encode(),
    "blank rows": lambda text: text.replace("\n", "\n \n").rstrip().encode(),
    "decimal commas": lambda text: semicolons(text).encode(),
}


@every_format
@pytest.mark.parametrize("saving", SAVINGS)
def test_files_as_people_save_them(tmp_path, write, saving):
    path = sample(tmp_path, write, step=30)
    clean = em_sparse.load(path)
    path.write_bytes(SAVINGS[saving](path.read_text(encoding="utf-8")))
    saved = em_sparse.load(path)
    assert (saved.frequencies_hz, saved.origin.format) == (clean.frequencies_hz, clean.origin.format)
    assert saved.patterns == pytest.approx(clean.patterns)


@pytest.mark.parametrize("name", ["hfss_report", "hfss_fields", "cst_ascii", "ffs", "ffe", "satimo", "table"])
def test_rows_in_any_order_under_a_title_in_a_windows_code_page(tmp_path, name):
    path = sample(tmp_path, getattr(writers, name), step=30)
    clean, lines = em_sparse.load(path), path.read_text(encoding="utf-8").splitlines()
    last = lines[-70:]
    random.Random(0).shuffle(last)
    title = "// " * (name == "ffs") + "Réseau 4 × 4, à 20 °C"
    path.write_text("\n".join([title, "", *lines[:-70], *last, ""]), encoding="cp1252")
    assert em_sparse.load(path).patterns == pytest.approx(clean.patterns)


@every_format
def test_a_word_among_the_numbers_is_reported_with_its_line(tmp_path, write):
    path = sample(tmp_path, write, step=30)
    lines = path.read_text(encoding="utf-8").split("\n")
    lines[-4] = lines[-4][:-3] + "#QNAN"
    path.write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(InputError, match="not a number") as caught:
        em_sparse.load(path)
    assert (caught.value.file, caught.value.line) == (path, len(lines) - 3)


@every_format
def test_the_adapter_conforms(tmp_path, write):
    check_adapter(FORMATS[write][1], sample(tmp_path, write, step=30), frequency=HERTZ, options=FORMATS[write][2])


@every_format
def test_the_limit_on_samples_is_kept_and_can_be_raised(tmp_path, write, monkeypatch):
    path = sample(tmp_path, write, step=30)
    monkeypatch.setenv("EM_SPARSE_MAX_SAMPLES", "50")
    with pytest.raises(InputError, match=r"limit of 50.*EM_SPARSE_MAX_SAMPLES"):
        em_sparse.load(path)
    monkeypatch.setenv("EM_SPARSE_MAX_SAMPLES", "1e4")
    assert np.any(em_sparse.load(path).patterns)
