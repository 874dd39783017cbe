"""The keys of [array] that repair data and derive patterns, on the patch array that openEMS solved."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.antenna.directions import Directions
from em_sparse.spec.file import read_spec
from tests.support import ROOT

SPEC = 'polarization = "ludwig3-x"\n[[beam]]\ntheta = 20\nphi = 90\n[goal]\nmaximize = "gain"\n[array]\n'


@pytest.fixture(scope="module")
def patches():
    return em_sparse.load(ROOT / "data/patches.h5", touchstone=ROOT / "data/patches.s8p")


def loaded(folder, keys):
    if not (folder / "a.h5").exists():
        shutil.copy(ROOT / "data/patches.h5", folder / "a.h5")
    (folder / "spec.toml").write_text(f'{SPEC}patterns = "a.h5"\n{keys}', encoding="utf-8")
    return read_spec(folder / "spec.toml").load_array()


def test_the_patch_array_is_sound_matched_and_has_cross_polar_fields(patches):
    facts = em_sparse.inspect(patches)
    assert facts["warnings"] == [] and np.abs(patches.scattering().diagonal()).max() < 0.4
    assert all(0.9 < port["radiation_efficiency"] < 1.01 for port in facts["ports"])
    cross, co = np.abs(patches.fields(Directions.from_degrees(np.arange(60), 90))).max(axis=0)  # θ and φ components
    assert np.all((cross > 0.03 * co) & (cross < 0.5 * co))


def test_a_spec_applies_a_repair_and_says_so(patches, tmp_path):
    em_sparse.save_array(replace(patches, patterns=10 * patches.patterns[..., [1, 0, *range(2, 8)]]), tmp_path / "a.h5")
    array = loaded(tmp_path, "[array.repair]\nlevel_db = -20\nswap_patterns = [[1, 2]]")
    assert np.allclose(array.patterns, patches.patterns, atol=1e-5)
    assert "repaired" in array.origin.warnings[0]


def test_a_spec_puts_loads_on_ports_and_a_matched_one_changes_nothing(patches, tmp_path):
    array = loaded(tmp_path, '[array.loads]\n2 = 50\n"5" = [50, 0]')
    assert np.allclose(array.patterns, patches.patterns[..., [0, 2, 3, 5, 6, 7]], atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('loads = { 9 = "open" }', 'line 9: there is no port "9"'),
        ('loads = { 2 = "shut" }', 'line 9: .*"open", "short"'),
        ("idle = [-5, 0]", "line 9: .*a load is"),
        ("impedance = 0", "line 9: impedance"),
        ('model = "a.nec"', "either `patterns`, a `model`"),
        ("[array.repair]\nlevel = 3", 'line 10: .*Did you mean "level_db"'),
        ('[array.repair]\nswap_s = [["1", "x"]]', 'line 9: there is no port "x"'),
    ],
)
def test_a_faulty_key_gets_its_line(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, keys)
