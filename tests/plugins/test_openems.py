"""The files that openEMS and nf2ff write."""

import h5py
import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from tests.support import HERTZ, WAVELENGTH, dipole, volts

THETA, PHI = np.arange(0, 181, 10), np.arange(0, 361, 20)  # as many of each, so that no shape tells the layouts apart


def write_nf2ff(path, at=(0, 0, 0), legacy=True, radius=1.0, wave=1.0):
    path.parent.mkdir(exist_ok=True)
    field = volts(dipole(THETA[:, None], PHI, (1, 0.3, 0.2), at), 1) * wave
    field = field * np.exp(-2j * np.pi * radius / WAVELENGTH) / radius
    with h5py.File(path, "w") as file:
        for name, values in (("theta", np.radians(THETA)), ("phi", np.radians(PHI)), ("r", [radius])):
            file[f"Mesh/{name}"] = np.array(values, np.float32)
        for name, part in zip(("E_theta", "E_phi"), np.moveaxis(field, 2, 0), strict=True):
            if legacy:
                file[f"nf2ff/{name}/FD/f0_real"], file[f"nf2ff/{name}/FD/f0_imag"] = part.T.real, part.T.imag
            else:
                file[f"nf2ff/{name}/FD/f0"] = part
        file["nf2ff"].attrs.update(Frequency=np.array([HERTZ], np.float32), Prad=[1.0], Dmax=[1.5 / radius**2])
    return path


def write_probe(path, phasor):
    """Ten whole periods, whose one-sided spectrum at HERTZ is the phasor."""
    times = np.arange(200) / HERTZ / 20
    values = (phasor * np.exp(2j * np.pi * HERTZ * times)).real * HERTZ / 10
    np.savetxt(path, np.column_stack([times, values]), header="time-domain probe", comments="% ")


def test_the_real_file_gives_its_reference_values(shared):
    array = em_sparse.load(shared / "real/hdf5/openems-jagos/nf2ff.h5")
    assert array.frequencies_hz == (2.372e9,) and not array.calibrated
    at_one_metre = array.patterns[0, 0, 0, 0, 0] * np.exp(-2j * np.pi * 2.372e9 / 299792458)
    assert at_one_metre * 1e12 == pytest.approx(-1.008113 - 1.929325j, rel=1e-5)
    peak = np.sum(np.abs(array.patterns) ** 2, axis=3).max()
    assert 4 * np.pi * peak / (2 * 376.7303) / 1.668617e-26 == pytest.approx(4.7363, abs=2e-4)


@pytest.mark.parametrize("legacy", [True, False])
@pytest.mark.parametrize("radius", [1.0, 2.53125])
def test_both_layouts_at_any_radius_give_the_dipole(tmp_path, legacy, radius):
    array = em_sparse.load(write_nf2ff(tmp_path / "nf2ff.h5", legacy=legacy, radius=radius))
    assert np.allclose(array.patterns[0, ..., 0], volts(dipole(THETA[:, None], PHI[:-1], (1, 0.3, 0.2)), 1), atol=1e-3)
    assert em_sparse.inspect(array)["ports"][0]["peak_directivity_dbi"] == pytest.approx(1.76, abs=0.01)


def test_each_run_is_divided_by_its_own_incident_wave(tmp_path):
    s, places = np.array([[0.1, 0.2j], [0.3, -0.1j]]), {9: (0, 0, 0), 10: (0.05, 0, 0)}
    for port, (at, wave) in enumerate(zip(places.values(), (2e-12, 3e-12j), strict=True)):
        folder = write_nf2ff(tmp_path / f"run{2 - port}" / "nf2ff.h5", np.subtract(at, 0.01), wave=wave).parent
        for other, name in enumerate(places):
            a, b = wave * (other == port), wave * s[other, port]
            write_probe(folder / f"port_ut{name}", np.sqrt(2 * 75) * (a + b))
            write_probe(folder / f"port_it{name}", np.sqrt(2 / 75) * (a - b))
    array = em_sparse.load(tmp_path, options={"impedance": 75, "centre": [0.01] * 3})
    assert array.names == ("10", "9") and array.calibrated
    assert np.allclose(array.scattering(), s[::-1, ::-1], atol=1e-4)
    assert np.allclose(
        array.patterns[0, ..., 0], dipole(THETA[:, None], PHI[:-1], (1, 0.3, 0.2), places[10]), atol=1e-3
    )
    with pytest.raises(InputError, match="option `impedance`"):
        em_sparse.load(tmp_path, options={"impedance": 5})


def test_files_without_probes_have_no_level_and_say_so(tmp_path):
    for number in (10, 9):
        write_nf2ff(tmp_path / f"port{number}.h5")
    array = em_sparse.load(tmp_path)
    assert array.names == ("port9", "port10") and not array.calibrated
    assert "same incident wave" in array.origin.warnings[0]


@pytest.mark.parametrize("lost", ["Mesh/r", "nf2ff/E_phi/FD/f0_imag"])
def test_a_missing_dataset_is_named(tmp_path, lost):
    with h5py.File(write_nf2ff(tmp_path / "nf2ff.h5"), "a") as file:
        del file[lost]
    with pytest.raises(InputError, match=f"nf2ff.h5.*{lost}"):
        em_sparse.load(tmp_path / "nf2ff.h5")
