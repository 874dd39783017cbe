"""Small designs whose right pictures are known in closed form."""

import numpy as np
import pytest

import em_sparse as em
from tests.support import WAVELENGTH, dipole_array, line, problem

NAMES = ["</script><img src=x onerror=alert(1)>", "$a_b^$", "a|b", "{{ 7*7 }}", *(f"P{n}" for n in range(4, 16))]


@pytest.fixture(scope="session")
def square():
    """4 x 4 dipoles along y, with names that hold markup, and two beams of the highest gain."""
    x, y = np.meshgrid(*[(np.arange(4) - 1.5) * WAVELENGTH / 2] * 2)
    array = dipole_array(np.column_stack([x.ravel(), y.ravel(), np.zeros(16)]), names=NAMES)
    masks = [em.Mask(uv_radius=(0.6, 2), upper_db=-14), em.Mask(field="cross", theta=(0, 60), upper_db=-6)]
    beams = [em.Beam(theta=0, phi=0, masks=masks), em.Beam(theta=20, phi=200, masks=masks)]
    return em.synthesize(
        array, em.Problem(unit="mm", polarization="ludwig3-y", beams=beams, goal=em.Goal(maximize="gain"))
    )


@pytest.fixture(scope="session")
def missed():
    """Eight elements cannot reach −40 dB from u = 0.3."""
    return em.synthesize(dipole_array(line(8)), problem("elements", {"v": 0, "uv_radius": (0.3, 1), "upper_db": -40}))


@pytest.fixture(scope="session")
def saved(square, tmp_path_factory):
    folder = tmp_path_factory.mktemp("square")
    square.save(folder)
    return folder
