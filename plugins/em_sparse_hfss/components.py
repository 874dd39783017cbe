"""The traces of one port at one frequency, joined into its field."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from em_sparse.plugin import Basis, ComplexArray, InputError, RealArray, spherical_rows
from em_sparse_hfss.traces import Trace

_SYSTEMS = (("theta", "phi"), ("l3x", "l3y"), ("x", "y", "z"))
_SIZES = ("mag", "realised gain", "gain", "directivity")
_SHOWN = {"theta": "θ", "phi": "φ", "l3x": "Ludwig 3 x", "l3y": "Ludwig 3 y"}


@dataclass(frozen=True)
class Kind:
    """What a field was made of. `level` is "r·E", or the gain that is the field's square."""

    components: tuple[str, ...]
    level: str
    phased: bool

    @property
    def polarized(self) -> bool:
        return len(self.components) > 1

    def __str__(self) -> str:
        phase = ", no phase" if not self.phased else " and phase" * (self.level != "r·E")
        return f"{self.level}{phase}: {', '.join(_SHOWN.get(each, each) for each in self.components)}"


def join_traces(own: list[Trace]) -> tuple[RealArray, RealArray, ComplexArray, Kind]:
    """θ, φ, the (row, 2, 1) field, and what it was made of."""
    held: dict[str, dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    for trace in own:
        held[trace.component][trace.part].append(trace)
    kind = _kind({name: set(parts) for name, parts in held.items()})
    size = "mag" if kind.level == "r·E" else kind.level
    forms = {
        name: ("re", "im") if size == "mag" and held[name].keys() >= {"re", "im"} else (size, "ang")[: 1 + kind.phased]
        for name in kind.components
    }
    used = {(name, part): held[name][part] for name, parts in forms.items() for part in parts}
    theta, phi, columns = _aligned(used)

    def read(rows: slice) -> list[ComplexArray]:
        fields = []
        for name, parts in forms.items():
            first, *second = (columns[name, part][rows, None] for part in parts)
            if parts[0] == "re":
                fields.append(first + 1j * second[0])
            else:
                fields.append(first * np.exp(1j * np.radians(second[0] if second else 0)))
        return fields if kind.phased else [np.abs(each) for each in fields]

    basis: Basis = "ludwig3" if kind.components == ("l3x", "l3y") and kind.phased else "theta-phi"
    return theta, phi, spherical_rows(read, theta, phi, basis), kind


def _kind(parts: dict[str, set[str]]) -> Kind:
    """The fullest set of components, and in it rE before a gain."""
    found = []
    for system in _SYSTEMS:
        for size in _SIZES:
            sized = [name for name in system if size in parts.get(name, ())]
            paired = [name for name in system if size == "mag" and parts.get(name, set()) >= {"re", "im"}]
            names = tuple(name for name in system if name in (*sized, *paired))
            phased = all(name in paired or "ang" in parts[name] for name in names)
            if names and (len(system) < 3 or (names == system and phased)):
                found.append(Kind(names, "r·E" if size == "mag" else size, phased))
    best = max(found, key=lambda kind: (kind.polarized, kind.phased), default=None)
    if best is not None and best.polarized:
        return best
    if lone := [name for name in parts if best is None or name not in best.components]:
        if not (polar := [name for name in lone if name not in _SYSTEMS[2]]) and best is None:
            lacking = [name for name in _SYSTEMS[2] if name not in parts] or lone
            raise InputError(
                f"rE{lacking[0].title()} is missing or incomplete. A field in x, y and z needs all three, each as re"
                " and im, or mag and ang. Otherwise report rETheta and rEPhi."
            )
        if broken := [name for name in polar if parts[name] & {"re", "im", "ang"} and "mag" not in parts[name]]:
            raise InputError(f"rE{broken[0].title()} needs both re and im, or mag and ang. One of them is missing.")
    assert best is not None
    return best


def _aligned(used: dict[tuple[str, str], list[Trace]]) -> tuple[RealArray, RealArray, dict[tuple[str, str], RealArray]]:
    """The angles, and each quantity's values at them. Files may list the same angles in another order."""

    def joined(alike: list[Trace], name: str) -> RealArray:
        return getattr(alike[0], name) if len(alike) == 1 else np.concatenate([getattr(each, name) for each in alike])

    first = next(iter(used.values()))
    theta, phi, columns = joined(first, "theta_deg"), joined(first, "phi_deg"), {}
    for key, alike in used.items():
        columns[key] = joined(alike, "values")
        if np.array_equal(theta, joined(alike, "theta_deg")) and np.array_equal(phi, joined(alike, "phi_deg")):
            continue
        own = np.array([joined(alike, "theta_deg"), joined(alike, "phi_deg")])
        order, wanted = np.lexsort(own), np.lexsort([theta, phi])
        if not np.array_equal(own[:, order], [theta[wanted], phi[wanted]]):
            raise InputError(f"its angles differ from those in {first[0].file.name}.", alike[0].file, alike[0].line)
        columns[key] = columns[key][order[np.argsort(wanted)]]
    return theta, phi, columns
