"""Other terminations, against scikit-rf's circuit algebra and the conservation of energy."""

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from em_sparse.antenna.coupling import reterminate


def passive_network(seed, count=4):
    random = np.random.default_rng(seed)
    s = random.normal(size=(count, count, 2)) @ [1, 1j]
    impedances = random.uniform([10, -40], [100, 40], (2, count, 2)) @ [1, 1j]
    return 0.9 * (s + s.T) / np.linalg.norm(s + s.T, 2), *impedances


@given(st.integers(0, 10**6))
def test_new_references_give_what_scikit_rf_gives(seed):
    s, old, new = passive_network(seed)
    expected = skrf.network.renormalize_s(s[None], old[None], new[None], s_def="power")[0]
    assert np.allclose(reterminate(s, old, new.tolist(), range(4))[1], expected, atol=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([None, 0j, 35j]))
def test_a_load_without_loss_leaves_the_accepted_power_to_the_antenna(seed, load):
    s, old, new = passive_network(seed)
    mix, derived = reterminate(s, old, [new[0], load, new[2], load], [0, 2])
    accepted = mix.conj().T @ (np.eye(4) - s.conj().T @ s) @ mix
    assert accepted == pytest.approx(np.eye(2) - derived.conj().T @ derived, abs=1e-9)
