"""Time one weighted-L1 solve on the dense solver and on cvxpy with Clarabel, side by side, on one thread each.

usage: python benchmarks/textbook.py PATH/TO/textbook.py

The named script defines the yardstick: problem() gives the rows and the wanted field of "minimise Σ|w| subject to
|rows w − wanted| ≤ 1", and solve() gives Clarabel's seconds and optimum. Exits 1 if the optima differ, or if the dense
solver is less than ten times as fast.
"""

import runpy
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from em_sparse._types import ComplexArray
from em_sparse.solvers.program import ConeProgram, Cones, real_form
from em_sparse.solvers.solve import solve

REQUIRED_RATIO = 10
RUNS = 3


def solve_dense(rows: ComplexArray, wanted: ComplexArray) -> tuple[float, float, float]:
    """The seconds, set-up included; the optimum; and the largest |rows w − wanted|."""
    start = time.perf_counter()
    count, size = len(rows), 2 * rows.shape[1]
    offset = -np.column_stack([wanted.real, wanted.imag])
    cones = Cones(np.zeros((count, size)), np.ones(count), real_form(rows[:, None], size), offset)
    program = ConeProgram(np.zeros(size), (cones,), np.zeros((0, size)), np.zeros(0), np.ones(size // 2))
    weights = solve(program, hand_over=False).x.view(complex)
    return time.perf_counter() - start, float(np.abs(weights).sum()), float(np.abs(rows @ weights - wanted).max())


def main(script: str) -> int:
    yardstick = runpy.run_path(script)
    with threadpool_limits(1):
        runs = [(yardstick["solve"](), solve_dense(*yardstick["problem"]())) for _ in range(RUNS)]
    peer_seconds, peer_optimum = min(peer for peer, _ in runs)
    seconds, optimum, worst = min(ours for _, ours in runs)
    print(f"cvxpy with Clarabel  {peer_seconds:7.3f} s  optimum {peer_optimum:.7f}")
    print(f"dense                {seconds:7.3f} s  optimum {optimum:.7f}  worst row {worst:.7f} of its bound")
    print(f"ratio                {peer_seconds / seconds:7.1f}    (the best of {RUNS} runs each)")
    agree = abs(optimum / peer_optimum - 1) < 1e-5 and worst < 1 + 1e-5
    return 0 if agree and peer_seconds / seconds >= REQUIRED_RATIO else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
