import numpy as np
import pytest
from matplotlib.figure import Figure

import em_sparse
from tests.support import chebyshev_db, dipole_array, line, problem


def test_the_cut_shows_the_chebyshev_pattern_under_its_mask():
    wanted = problem("sidelobes", {"v": 0, "uv_radius": (0.3, 1), "floating": True})
    ax = em_sparse.synthesize(dipole_array(line(10)), wanted).plot(ax=Figure().add_subplot())
    curves = {curve.get_label(): curve.get_xydata().T for curve in ax.lines}
    theta, level = curves["co-polar"]
    masked = np.isfinite(curves["co-polar mask"][1])
    assert level[theta == 0] == pytest.approx(0, abs=1e-9)
    assert level[masked].max() == pytest.approx(chebyshev_db(10, 0.3), abs=0.01)
    assert curves["co-polar mask"][1][masked] == pytest.approx(chebyshev_db(10, 0.3), abs=0.01)
    assert np.abs(theta[masked])[[0, -1]] == pytest.approx(90)
