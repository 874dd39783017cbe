"""Adapters from other packages, found as pip installs them."""

import json
import subprocess
import sys

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError, adapters
from em_sparse.plugin import Adapter, Export
from em_sparse.plugin.conformance import check_adapter
from tests.support import HERTZ, ROOT, line, problem, volts
from tests.writers import antenna, ffd, rows, save, sphere


@pytest.fixture
def site(tmp_path, monkeypatch):
    """An empty folder of packages."""
    (folder := tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(folder)
    adapters.installed.cache_clear()
    yield folder
    adapters.installed.cache_clear()


def test_the_example_plugin_installs_reads_exports_and_conforms(tmp_path, site):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT / "examples/plugin"], check=True)
    (data := tmp_path / "data").mkdir()
    theta, phi = sphere(15)
    for number, at in enumerate(line(3), 1):
        save(data / f"p{number}.tiny", f"{HERTZ / 1e6}", rows(theta, phi, *volts(antenna(theta, phi, at), 1).conj().T))

    check_adapter("tinyrange", data, expected=lambda *angles: np.stack([antenna(*angles, at) for at in line(3)], -1))
    with pytest.raises(AssertionError, match="differ from those expected"):
        check_adapter("tinyrange", data, expected=lambda *angles: antenna(*angles)[..., None].conj())
    design = em_sparse.synthesize(em_sparse.load(data), problem("gain", theta=30, polarization="theta"))
    (written,) = design.export("tinyrange", tmp_path / "weights.json")
    first, second, _ = (complex(*pair) for pair in json.loads(written.read_text(encoding="utf-8")).values())
    assert np.angle(second / first, deg=True) == pytest.approx(90, abs=0.1)  # a lag, under exp(−jωt)


def register(site, name, code):
    (site / f"{name}.py").write_text(code, encoding="utf-8")
    (about := site / f"{name}-1.dist-info").mkdir()
    (about / "METADATA").write_text(f"Name: {name}\nVersion: 1\n", encoding="utf-8")
    (about / "entry_points.txt").write_text(f"[em_sparse.adapters]\n{name} = {name}:ADAPTER\n", encoding="utf-8")


FAILING = "from em_sparse.plugin import Adapter\nclass A(Adapter):\n    def {}(self, source): 1 / 0\nADAPTER = A()"


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("unimportable", "import nothing_of_this_name"),
        ("exiting", "raise SystemExit(3)"),
        ("no_adapter", "ADAPTER = 5"),
        ("blind", FAILING.format("recognises")),
    ],
)
def test_a_broken_plugin_gives_a_warning_and_the_others_work(tmp_path, site, name, code):
    register(site, name, code)
    with pytest.warns(UserWarning, match=f'plugin "{name}"'):
        assert em_sparse.load(ffd(tmp_path / "a.ffd", 30)).origin.format == "hfss"


def test_a_plugin_that_fails_in_reading_is_named(tmp_path, site):
    register(site, "clumsy", FAILING.format("read"))
    with pytest.raises(InputError, match='adapter "clumsy" failed: ZeroDivisionError'):
        em_sparse.load(ffd(tmp_path / "a.ffd", 30), format="clumsy")


def test_the_conformance_test_finds_a_name_written_as_code(monkeypatch):
    class Careless(Adapter):
        def export(self, excitation):
            return Export({".py": f'drive("{excitation.names[0]}", {excitation.waves[0]})'}, "Run it.")

    monkeypatch.setattr(adapters, "installed", lambda: {"careless": Careless()})
    with pytest.raises(AssertionError, match="as code"):
        check_adapter("careless")
