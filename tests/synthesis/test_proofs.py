"""A proof holds for the problem as it was stated: for every subset of the ports too."""

from itertools import combinations

import numpy as np
import pytest

import em_sparse as em
from tests.support import problem

COUNT = 6


def summary(length, mask, goal, norm_db, ports=range(COUNT)):
    idle = em.Ports(exclude=[str(port + 1) for port in range(COUNT) if port not in ports])
    wanted = problem(goal, mask, unit="wavelength", ports=idle, limits=em.Limits(excitation_norm_db=norm_db))
    return em.synthesize([em.Group(shape="line", length=length, count=COUNT)], wanted).summary


def subsets():
    return (ports for size in range(2, COUNT) for ports in combinations(range(COUNT), size) if ports[0] == 0)


@pytest.mark.parametrize("seed", range(6))
def test_no_subset_beats_a_proof(seed):
    """Close elements are held back by the bound on superdirectivity, which is wider for fewer of them."""
    random, close = np.random.default_rng(seed), seed % 2 == 0
    length, norm_db = random.uniform(*(0.5, 0.9) if close else (2.3, 3)), random.uniform(1, 6)
    region = {"v": 0, "uv_radius": (random.uniform(0.4, 0.6), 1)}
    whole = summary(length, region | {"floating": True}, "sidelobes", norm_db)
    best_db = min(
        summary(length, region | {"floating": True}, "sidelobes", norm_db, own)["sidelobe_db"] for own in subsets()
    )
    proof = summary(length, region | {"upper_db": whole["sidelobe_db"] - 1}, "gain", norm_db)["optimality"]
    assert (best_db < whole["sidelobe_db"] - 0.05) == close
    assert whole["optimality"]["status"] == ("best found" if close else "optimal")
    if proof["status"] == "out of reach" or not close:
        assert whole["sidelobe_db"] - 1 + proof["least_relaxation_db"] <= min(best_db, whole["sidelobe_db"]) + 1e-3
