"""Every bound on one beam as a ratio of two moduli, so that many weights can be scored at once, with no solver."""

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.synthesis.constraints import Kind, Rows
from em_sparse.synthesis.exchange import BeamFitter, Fit
from em_sparse.units import field_ratio

_MOST_SAMPLES = 6000


class Score:
    """Over the feeds `ports`. The ratios are 1 on the fixed bounds, at the floating `level`, and at ‖goal w‖ = 1.

    The moduli are those of the rows; then the beam's level, ‖w‖ and ‖goal w‖.
    """

    def __init__(
        self, fitter: BeamFitter, ports: IndexArray, fit: Fit, level: float = 1.0, goal: ComplexArray | None = None
    ) -> None:
        self.goal = np.zeros((1, len(ports)), complex) if goal is None else goal[:, ports]
        self._blocks: list[ComplexArray] = []
        self._pairs: list[RealArray] = []
        own, norm, aimed = -3, -2, -1
        peaks = [self._added(fitter.anchor(fit.axis)[None, None])]
        for constraint, working in zip(fitter.constraints, fit.working, strict=True):
            stride = sum(len(each.samples) for each in fitter.constraints) // _MOST_SAMPLES + 1
            count = len(constraint.samples)
            even = (
                np.unique((np.arange(count // stride + 1) * 0.6180339887 % 1 * count).astype(int))
                if stride > 1
                else np.arange(count)
            )
            rows: Rows = working + constraint.sampled_rows(even)
            kind, base = (
                constraint.kind,
                own if constraint.reference is None else self._added(constraint.reference[None, None]),
            )
            cushion = constraint.cushion * np.linalg.norm(rows.values * fit.weights, axis=(1, 2))
            if kind is Kind.AXIAL:
                self._pair(self._added(rows.values[:, 1:]), self._added(rows.values[:, :1]))
            elif kind is Kind.PEAK:
                peaks.append(self._added(rows.values))
            elif kind is Kind.LOWER:
                self._pair(base, self._added(rows.values), 1 + cushion)
            else:
                scale = 1 / level if kind is Kind.FLOATING else 1.0
                self._pair(self._added(rows.values), base, scale, cushion * scale)
        drive = fitter.drive(fit.weights, ports, shares=False)
        self._pair(self._added(drive[:, 1:]), self._added(drive[:, :1]))
        if fitter.limits.port_power:
            self._pair(
                self._added(np.eye(len(fit.weights), dtype=complex)[ports, None]), norm, fitter.limits.port_power**-0.5
            )
        self._pair(norm, own, 1 / (fitter.largest_norm(ports) * field_ratio(-0.02)))
        self._pair(aimed, own)

        width = max(block.shape[1] for block in self._blocks)
        self.rows = np.concatenate(
            [np.pad(b[:, :, ports], ((0, 0), (0, width - b.shape[1]), (0, 0))) for b in self._blocks]
        )
        self.peaks = np.concatenate(peaks)
        over, under, self.scale, self.offset = np.concatenate(self._pairs, axis=1)
        self.over, self.under = over.astype(int), under.astype(int)

    def _added(self, values: ComplexArray) -> IndexArray:
        start = sum(map(len, self._blocks))
        self._blocks.append(values)
        return start + np.arange(len(values))

    def _pair(
        self,
        over: IndexArray | int,
        under: IndexArray | int,
        scale: RealArray | float = 1.0,
        offset: RealArray | float = 0.0,
    ) -> None:
        self._pairs.append(np.array(np.broadcast_arrays(np.atleast_1d(over), under, scale, offset), float))

    def _moduli(self, weights: ComplexArray) -> tuple[ComplexArray, RealArray]:
        fields = (self.rows.reshape(-1, len(weights)) @ weights).reshape(*self.rows.shape[:2], -1)
        sizes = np.abs(fields[:, 0]) if fields.shape[1] == 1 else np.linalg.norm(fields, axis=1)
        extras = [
            sizes[self.peaks].max(axis=0),
            np.linalg.norm(weights, axis=0),
            np.linalg.norm(self.goal @ weights, axis=0),
        ]
        return fields, np.vstack([sizes, extras]) + 1e-30

    def ratios(self, weights: ComplexArray) -> RealArray:
        """(ratio, column), for (port, column) weights."""
        sizes = self._moduli(weights)[1]
        return sizes[self.over] / sizes[self.under] * self.scale[:, None] + self.offset[:, None]

    def costs(self, weights: ComplexArray, squarings: int) -> RealArray:
        """The p-norm of each column's ratios, for p = 2^squarings."""
        ratios = self.ratios(weights)
        worst = ratios.max(axis=0)
        powers = np.maximum(ratios / worst, 2.0 ** (-200 / 2**squarings))
        for _ in range(squarings):
            powers *= powers
        return worst * powers.sum(axis=0) ** 0.5**squarings

    def cost_and_slope(self, weights: ComplexArray, p: float) -> tuple[float, ComplexArray]:
        """The logarithm of the p-norm, and the g for which it changes by Re(g·d) with a change d of the weights."""
        fields, sizes = (each[..., 0] for each in self._moduli(weights[:, None]))
        plain = sizes[self.over] / sizes[self.under] * self.scale
        ratios = plain + self.offset + 1e-30
        powers = np.exp(np.maximum(p * np.log(ratios / ratios.max()), -200))
        shares, pulls = powers / powers.sum() * plain / ratios, np.zeros(len(sizes))
        np.add.at(pulls, self.over, shares)
        np.add.at(pulls, self.under, -shares)
        pulls[self.peaks[np.argmax(sizes[self.peaks])]] += pulls[-3]
        pulls = pulls / sizes.real**2
        slope = (pulls[:-3, None] * fields.conj()).ravel() @ self.rows.reshape(-1, len(weights))
        slope += pulls[-2] * weights.conj() + pulls[-1] * (self.goal @ weights).conj() @ self.goal
        return float(np.log(ratios.max()) + np.log(powers.sum()) / p), slope
