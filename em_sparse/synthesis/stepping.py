"""Weights that real feeds can give: within a dynamic range, and on the steps of attenuators and phase shifters.

What may vary smoothly is optimised within its bounds. The rest is rounded, from several offsets of the steps, and then
stepped one feed at a time downhill on a p-norm of the ratios.
"""

from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.problem.goal import Limits
from em_sparse.synthesis.exchange import BeamFitter, Fit
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.scoring import Score

STARTS = 25
_NEPERS = np.log(10) / 20  # in a dB
_DEEPEST_DB = 80.0  # of an attenuator with no stated range
_MOST_MOVES = 400
_HOPELESS = 1.25  # a best start this far over its bounds will not be rescued by another


def stepped(
    fitter: BeamFitter,
    ports: IndexArray,
    fit: Fit,
    level: float = 1.0,
    goal: ComplexArray | None = None,
    starts: int = STARTS,
) -> Fit:
    """The best that was found near `fit`, by the worst of `Score`'s ratios. It stops once that is under 1."""
    run, steps = fitter.run, _Steps(fitter.limits)
    score = Score(fitter, ports, fit, level, goal)
    sizes = np.log(np.abs(fit.weights[ports]) / np.abs(fit.weights).max() + 1e-30)
    smooth = np.array([np.maximum(sizes, -steps.depth), np.angle(fit.weights[ports])])
    if sizes.min() < -steps.depth - 1e-9 or not steps.discrete.any():
        smooth = _optimised(score, smooth, steps, np.zeros(2, bool), run)
    best, least = fit, np.inf
    for start in range(starts if steps.discrete.any() else 1):
        setting = steps.rounded(smooth, run.random.uniform(0, 1, 2) * bool(start), run.random)
        for _ in range(4):  # peaks between the samples join them, until none is higher
            setting = _descended(score, setting, steps, run)
            if not steps.discrete.all():
                setting = _optimised(score, setting, steps, steps.discrete, run)
            if (worst := float(score.ratios(_weights(setting)[:, None]).max())) >= least:
                break
            weights = np.zeros(len(fit.weights), complex)
            weights[ports] = _weights(setting)
            found = fitter.start(weights, climbs=4)
            fit = replace(fit, working=tuple(old + new for old, new in zip(fit.working, found.working, strict=True)))
            score = Score(fitter, ports, fit, level, goal)
            if (true := float(score.ratios(weights[ports, None]).max())) < least:
                best, least = found, true
            if true <= 1.001 * worst or true < 1:
                break
        if least < 0.999 or (start >= 2 and least > _HOPELESS):
            break
    return best


def _weights(setting: RealArray) -> ComplexArray:
    """A setting is (2, feed[, column]): the logarithm of each amplitude, and each phase."""
    return np.exp(setting[0] + 1j * setting[1])


class _Steps:
    def __init__(self, limits: Limits) -> None:
        self.sizes = np.array(
            [(limits.amplitude_step_db or 0) * _NEPERS, 2 * np.pi / 2**limits.phase_bits if limits.phase_bits else 0]
        )
        self.depth = (_DEEPEST_DB if limits.dynamic_range_db is None else limits.dynamic_range_db) * _NEPERS
        if self.sizes[0]:
            self.depth = np.floor(self.depth / self.sizes[0] + 1e-9) * self.sizes[0]
        self.discrete = self.sizes > 0

    def rounded(self, smooth: RealArray, offsets: RealArray, random: np.random.Generator) -> RealArray:
        """A common phase or level changes nothing, but moves the steps. Ties are broken at random."""
        setting = smooth - [[smooth[0].max()], [0]]
        for row in np.flatnonzero(self.discrete):
            noise = 0.15 * random.normal(size=smooth.shape[1]) * offsets.any()
            setting[row] = (
                np.round(setting[row] / self.sizes[row] + offsets[row] - 0.5 * offsets.any() + noise) * self.sizes[row]
            )
        setting[0] = np.clip(setting[0], -self.depth, 0)
        return setting


def _descended(score: Score, setting: RealArray, steps: _Steps, run: Run) -> RealArray:
    count = setting.shape[1]
    turns = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)]) * steps.sizes
    turns = np.unique(turns[turns.any(axis=1)], axis=0)
    for squarings in (3, 5, 7) if len(turns) else ():
        cost, failures = score.costs(_weights(setting)[:, None], squarings)[0], 0
        while failures * _MOST_MOVES < count * len(turns):
            run.check_time()
            feeds, kinds = np.divmod(run.random.permutation(count * len(turns))[:_MOST_MOVES], len(turns))
            trials = np.repeat(_weights(setting)[:, None], len(feeds), axis=1)
            moved = setting[:, feeds] + turns[kinds].T
            trials[feeds, np.arange(len(feeds))] = _weights(moved)
            costs = np.where(
                (moved[0] > 1e-9) | (moved[0] < -steps.depth - 1e-9), np.inf, score.costs(trials, squarings)
            )
            run.spend(2, score.rows.size * len(feeds) / 4 + 20 * len(score.over) * len(feeds))
            failures += 1
            if costs[best := int(np.argmin(costs))] < cost * (1 - 1e-9):
                setting, cost, failures = setting.copy(), costs[best], 0
                setting[:, feeds[best]] = moved[:, best]
    return setting


def _optimised(score: Score, setting: RealArray, steps: _Steps, held: np.ndarray, run: Run) -> RealArray:
    """With the rows of the setting that are `held` left as they are."""
    from scipy.optimize import Bounds, minimize

    def cost(flat: RealArray, p: float) -> tuple[float, RealArray]:
        weights = _weights(flat.reshape(2, -1))
        value, slope = score.cost_and_slope(weights, p)
        run.spend(2, 3 * score.rows.size)
        return value, np.r_[(slope * weights).real, -(slope * weights).imag]

    low = np.where(held[:, None], setting, [[-steps.depth], [-np.inf]]).ravel()
    high = np.where(held[:, None], setting, [[0.0], [np.inf]]).ravel()
    if steps.depth == 0 and held[1]:
        return setting
    # Equal amplitudes with real weights are a saddle, which a little noise in the phases leaves.
    flat = np.clip(setting.ravel() + 0.01 * run.random.normal(size=setting.size), low, high)
    for p in (8, 32, 128, 512) if not held.any() else (64, 512):
        run.check_time()
        flat = minimize(
            cost, flat, (p,), "L-BFGS-B", jac=True, bounds=Bounds(low, high), options={"maxiter": 120, "ftol": 1e-6}
        ).x
    both = np.stack([setting, flat.reshape(2, -1)], axis=2)
    return both[:, :, np.argmin(score.ratios(_weights(both)).max(axis=0))]
