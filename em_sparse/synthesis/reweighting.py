"""Reweighted L1 (Candès, Wakin and Boyd, 2008), as a start for the search: minimise Σ|w|/(|w_last| + ε) and repeat."""

import numpy as np

from em_sparse.synthesis.exchange import ROUGH
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.selection import Record, Selection

_ROUNDS = 8
_ZERO = 1e-3  # of the largest amplitude


def reweighted_start(start: Selection, record: Record, disorder: float) -> Selection | None:
    """A sparse selection that meets the masks, among the ports of one that does.

    All excitations with the beam's own phases have the same L1 norm, so the first step has nothing to choose by:
    its weights are random, with a spread of `disorder` in their logarithm.
    """
    random = start.run.random
    costs = np.exp(disorder * random.normal(size=len(start.amplitudes)))
    softness = 10 ** random.uniform(-1.3, -0.5)
    # Some margin is left for the peaks between samples.
    ratio = max(min(0.985, start.ratio**0.2), start.ratio * 1.002)
    selection, ports = start, start.ports
    for number in range(_ROUNDS):
        following = selection.refitted(ports, ROUGH, aim=Aim(ratio=ratio, l1=costs))
        if following is None:
            break
        selection, amplitudes = following, following.amplitudes
        kept = np.flatnonzero(amplitudes > _ZERO)
        settled = number > 1 and len(kept) == np.count_nonzero(1 / costs - softness > _ZERO)
        # A port that is zero twice running would stay so.
        ports = ports if number == 0 else np.flatnonzero((amplitudes > _ZERO) | (1 / costs - softness > _ZERO))
        costs = 1 / (amplitudes + softness)
        if settled:
            break
    by_size = selection.ports[np.argsort(-selection.amplitudes[selection.ports], kind="stable")]
    count = int(np.sum(selection.amplitudes > _ZERO))
    for size in dict.fromkeys(min(count + extra, len(by_size)) for extra in (0, 1, 3, 8)):
        if (found := selection.refitted(by_size[:size], ROUGH, record.passing)) is not None:
            return record.consider(found)
    return None
