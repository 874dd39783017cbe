"""The product beside its peers, in one run and on one thread each.

usage: python benchmarks/speed.py [programs] [ports]

The programs are "minimise Σ|w| subject to |rows w − wanted| ≤ 1". CVXOPT is a peer if it is installed (the extra
"bench"). Times are processor seconds, which a busy machine disturbs less than the clock. It fails if two optima differ.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import table
import textbook
from scipy.linalg import block_diag

import em_sparse as em
from em_sparse._types import ComplexArray
from em_sparse.antenna.directions import Directions
from em_sparse.solvers.program import ConeProgram, Cones, real_form
from em_sparse.solvers.solve import solve


def timed(work: Callable[[], Any], runs: int = 1) -> tuple[float, Any]:
    """The least of several runs' seconds, and the result."""
    seconds = []
    for _ in range(runs):
        start, result = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def l1_program(rows: ComplexArray, wanted: ComplexArray) -> ConeProgram:
    count, size = len(rows), 2 * rows.shape[1]
    offset = -np.column_stack([wanted.real, wanted.imag])
    cones = Cones(np.zeros((count, size)), np.ones(count), real_form(rows[:, None], size), offset)
    return ConeProgram(np.zeros(size), (cones,), np.zeros((0, size)), np.zeros(0), np.ones(size // 2))


def with_cvxopt(program: ConeProgram) -> float:
    """Its dense solver, with Cholesky factors, on an `l1_program`."""
    from cvxopt import matrix, solvers

    (block,), size = program.cones, len(program.cost)
    masks, moduli = np.zeros((len(block), 3, 3 * size // 2)), np.zeros((size // 2, 3, 3 * size // 2))
    masks[:, 1:, :size], pair = block.tail, np.arange(size // 2)
    moduli[pair, 0, size + pair] = moduli[pair, 1, 2 * pair] = moduli[pair, 2, 2 * pair + 1] = 1
    offset = np.r_[np.column_stack([block.head_offset, block.tail_offset]).ravel(), np.zeros(3 * size // 2)]
    rows, dimensions = (
        -np.concatenate([masks, moduli]).reshape(len(offset), -1),
        {"l": 0, "q": [3] * (len(offset) // 3), "s": []},
    )
    cost = matrix(np.r_[np.zeros(size), program.l1_weights])
    return solvers.conelp(
        cost, matrix(rows), matrix(offset), dimensions, kktsolver="chol", options={"show_progress": False}
    )["primal objective"]


def against_peers(name: str, problems: list[tuple[ComplexArray, ComplexArray]]) -> bool:
    """cvxpy is given all the problems as one, as its users would write them."""
    rows, wanted = block_diag(*(rows for rows, _ in problems)), np.concatenate([wanted for _, wanted in problems])
    seconds, optimum = timed(lambda: sum(solve(l1_program(*each), successors=()).objective for each in problems), 3)
    peers = [
        (timed(lambda: textbook.solve(rows, wanted)[1]), 1e-5),
        (timed(lambda: textbook.solve(rows, wanted, "SCS")[1]), 1e-2),
    ]
    if find_spec("cvxopt"):
        peers.append((timed(lambda: sum(with_cvxopt(l1_program(*each)) for each in problems)), 1e-5))
    ratios = [f"{own / seconds:.1f}" for (own, _), _ in peers]
    table.row(name, f"{seconds:.3f} s", *[*ratios, "not run"][:3])
    return all(abs(found / optimum - 1) < tolerance for (_, found), tolerance in peers)


def pencil(side_rows: ComplexArray, beam_row: ComplexArray, level_db: float) -> tuple[ComplexArray, ComplexArray]:
    """Side lobes under a level, and the beam within 1 % of 1. A slight tilt of the costs makes the optimum unique."""
    tilt = 1 + 0.2 * np.cos(np.arange(len(beam_row)))
    return np.vstack([side_rows * 10 ** (-level_db / 20), 100 * beam_row]) * tilt, np.r_[
        np.zeros(len(side_rows)), 100 + 0j
    ]


def programs() -> bool:
    u, x = np.linspace(-1, 1, 401), np.linspace(-5, 5, 200)

    def on_line(x: Any, aim: float) -> tuple[ComplexArray, ComplexArray]:
        return pencil(np.exp(2j * np.pi * np.outer(u[np.abs(u - aim) > 0.2], x)), np.exp(2j * np.pi * aim * x), -30)

    uv, grid = (np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2) for axis in (u[::14], np.arange(10) / 2))
    uv = uv[(np.hypot(*uv.T) > 0.3) & (np.hypot(*uv.T) <= 1)]
    horizon = em.load(table.ROOT / "data/cylinder.h5").fields(Directions.from_degrees(90, np.r_[0, 20:340:0.5]))[:, 0]
    problems = {
        "textbook": [textbook.problem()],
        "a line of 200": [on_line(x, 0)],
        "a plane of 100": [pencil(np.exp(2j * np.pi * uv @ grid.T), np.ones(100), -20)],
        "30 imported ports": [pencil(horizon[1:], horizon[0], -25)],
        "8 beams on a line of 40": [on_line(x[::5], aim) for aim in np.linspace(-0.5, 0.5, 8)],
    }
    table.start("programs", "Problem", "Dense solver", "cvxpy with Clarabel", "cvxpy with SCS", "CVXOPT, dense")
    return min([against_peers(name, own) for name, own in problems.items()])


def ports() -> bool:
    """Peak memory of a design on imported data, against the size of those data."""
    theta, phi = np.arange(0, 181, 3), np.arange(0, 360, 3)
    directions = Directions.from_degrees(theta[:, None], phi)
    beam = em.Beam(theta=0, phi=0, masks=[em.Mask(uv_radius=(0.35, 1), upper_db=-20)])
    wanted, passed = em.Problem(polarization="ludwig3-x", beams=[beam], goal=em.Goal(maximize="gain")), True
    table.start("ports", "Ports", "Patterns, MiB", "Peak, MiB", "Processor seconds")
    for shape in ((8, 8), (32, 20)):
        places = np.c_[np.indices(shape).reshape(2, -1).T / 2, np.zeros(np.prod(shape))]
        patterns = np.exp(2j * np.pi * places @ directions.vectors.T)[:, :, None] * directions.basis()[:, :, 0]
        array = em.SampledArray.from_samples(theta, phi, patterns.reshape(-1, len(theta), len(phi), 2))
        tracemalloc.start()
        start = time.process_time()
        passed &= em.synthesize(replace(array, patterns=array.patterns.copy()), wanted).met
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table.row(len(array), array.patterns.nbytes >> 20, peak >> 20, f"{time.process_time() - start:.0f}")
    return passed


PARTS = {"programs": programs, "ports": ports}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    table.finish(min([PARTS[part]() for part in sys.argv[1:] or PARTS]))
