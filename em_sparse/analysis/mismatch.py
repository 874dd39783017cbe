"""Why a combined far field differs from its prediction."""

from collections.abc import Iterator

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.analysis.repairs import usual_orders

_EXPLAINS = 0.25  # a cause must leave no more than this share of the misfit
_ANCHORS = 4
_MOST_NAMED = 6


def likely_cause(
    fields: ComplexArray, waves: ComplexArray, observed: ComplexArray, names: tuple[str, ...], phased: bool = True
) -> str:
    """A sentence. `fields` is (sample, port), and `observed` has those samples at any scale; `phased` if with phase."""

    def misfit(predicted: ComplexArray) -> float:
        predicted, seen = (predicted, observed) if phased else (np.abs(predicted), np.abs(observed))
        return float(np.linalg.norm(seen - best_scale(predicted, seen) * predicted))

    before, predicted = misfit(fields @ waves), fields @ waves
    trials = [(cause, misfit(fields @ mistaken)) for cause, mistaken in _mistakes(waves)]
    trials.append(("The field is conjugated: its file counts phase as for exp(−jωt).", misfit(predicted.conj())))
    cause = (
        "The patterns that the design was made from are conjugated. Put `conjugate` in [array.repair], or take it out."
    )
    trials.append((cause, misfit(fields.conj() @ waves)))
    sizes = np.abs(observed) - best_scale(np.abs(predicted), np.abs(observed)) * np.abs(predicted)
    orders, fitted = usual_orders(len(waves)), None
    if phased and len(observed) > 2 * len(waves):
        fitted = np.linalg.lstsq(fields, observed, rcond=1e-4)[0]
        orders = [*_matching_orders(waves, fitted), *orders]
    packed = np.argsort(waves == 0, kind="stable")  # the rows of a table of the driven ports, taken for all ports
    trials += [(_misordered(names, waves, order), misfit(fields @ waves[order])) for order in [*orders, packed]]
    least = min(after for _, after in trials)
    if least < _EXPLAINS * before:  # a symmetry can make two causes alike, and the commoner comes first
        return next(cause for cause, after in trials if after <= 1.2 * least + 1e-3 * before)
    if phased and np.linalg.norm(sizes) < _EXPLAINS * before:
        return "Only the phase differs. The field seems to be referred to another origin, which does no harm."
    if fitted is None:
        return "No usual mistake explains it. A field with phase, in more directions, would tell more."
    if misfit(fields @ fitted) < _EXPLAINS * before:
        errors = np.abs(best_scale(fitted, waves) * fitted - waves)
        worst = [port for port in np.argsort(-errors)[:_MOST_NAMED] if errors[port] > errors.max() / 2]
        return f"Other excitations were applied. They differ most at {_listed(names, worst)}."
    return (
        "No excitation of these ports gives this field, so the model is not the one that the patterns describe. Check"
        " the frequency, the axes, and that idle elements are in place with their loads."
    )


def best_scale(predicted: ComplexArray, observed: ComplexArray) -> complex:
    return complex(np.vdot(predicted, observed) / max(float(np.vdot(predicted, predicted).real), 1e-300))


def _mistakes(waves: ComplexArray) -> Iterator[tuple[str, ComplexArray]]:
    size, phase = np.abs(waves), np.angle(waves)
    yield "The phases are conjugated: each port was given the negative of its phase.", waves.conj()
    yield "Power was taken for amplitude: each port's power was entered as its amplitude.", waves * size
    cause = "Amplitude was taken for power: each port's amplitude was entered where a power is expected."
    yield cause, np.sqrt(size) * np.exp(1j * phase)
    yield "The phases were taken for radians, but are degrees.", size * np.exp(1j * np.degrees(phase))
    yield "The phases were not applied, or were radians taken for degrees.", size * np.exp(1j * np.radians(phase))
    yield "The amplitudes were not applied: every driven port has the same.", (size > 0) * np.exp(1j * phase)


def _matching_orders(waves: ComplexArray, fitted: ComplexArray) -> Iterator[IndexArray]:
    """Orders in which the waves resemble the fitted ones, whose scale is found from each of the strongest in turn."""
    from scipy.optimize import linear_sum_assignment

    for anchor in np.argsort(-np.abs(fitted))[:_ANCHORS]:
        scaled = fitted * waves[np.argmax(np.abs(waves))] / (fitted[anchor] or 1)
        stay = 1e-3 * np.abs(waves).max() * np.eye(len(waves))
        yield linear_sum_assignment(np.abs(scaled[:, None] - waves) - stay)[1]


def _misordered(names: tuple[str, ...], waves: ComplexArray, order: IndexArray) -> str:
    ports = _listed(names, np.flatnonzero(waves[order] != waves).tolist())
    return f"The port order is wrong: {ports} got excitations meant for others."


def _listed(names: tuple[str, ...], ports: list[int]) -> str:
    listed = ", ".join(f'"{names[port]}"' for port in ports[:_MOST_NAMED])
    more = f" and {len(ports) - _MOST_NAMED} more" if len(ports) > _MOST_NAMED else ""
    return f"port{'s' * (len(ports) > 1)} {listed}{more}"
