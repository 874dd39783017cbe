"""The components of the field that a map names, as complex numbers."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from em_sparse.plugin import Basis, ComplexArray, natural_key
from em_sparse_measured.mapping import Map
from em_sparse_measured.names import ANGLES, FIELDS, GAINS, SYSTEMS, tokens, volts

_BASES: dict[tuple[str, ...], Basis] = {("e_x", "e_y"): "ludwig3", ("e_rhcp", "e_lhcp"): "circular"}
_SIZES, _PHASES = ("magnitude", "db", "power"), ("phase_deg", "phase_rad")
_FORMS = [{"real", "imag"}, *({size} for size in _SIZES), *({size, phase} for size in _SIZES for phase in _PHASES)]
_SHOWN = {"e_theta": "θ", "e_phi": "φ", "e_rhcp": "RHCP", "e_lhcp": "LHCP", "field": "one component"}


@dataclass(frozen=True, eq=False)
class Field:
    """`names` gives the variable for each component, such as "e_theta", for each of its parts, such as "real", and for
    each text that a * matched. Without a *, that text is empty.
    """

    names: dict[str, dict[str, dict[str, str]]]

    @property
    def titles(self) -> dict[str, str]:
        """The first variable for each text."""
        first = next(iter(next(iter(self.names.values())).values()))
        return {text: first[text] for text in sorted(first, key=natural_key)}

    @property
    def parts(self) -> dict[str, str]:
        """The part that each variable is."""
        return {name: part for own in self.names.values() for part, each in own.items() for name in each.values()}

    @property
    def phased(self) -> bool:
        return not any(parts.keys() <= set(_SIZES) for parts in self.names.values())

    @property
    def basis(self) -> Basis:
        return _BASES.get(tuple(self.names), "theta-phi") if self.phased else "theta-phi"

    @property
    def level(self) -> str:
        """The gain that the field's square is, if the names say so."""
        words = [set(tokens(name)) for name, part in self.parts.items() if part in ("db", "power")]
        if not words or not all(GAINS & each for each in words):
            return ""
        realised = all({"realized", "realised"} & each for each in words)
        return "realised gain" if realised else "gain" if "gain" in words[0] else "directivity"

    def __str__(self) -> str:
        parts, level = next(iter(self.names.values())), self.level
        form = f"{level or 'level'} in dB" if "db" in parts else f"linear {level or 'power'}"
        form = form + " and phase" * self.phased if parts.keys() & {"db", "power"} else "field"
        shown = [_SHOWN.get(key, key.removeprefix("e_")) for key in self.names]
        ludwig = "Ludwig 3 " * (tuple(self.names) == ("e_x", "e_y"))
        return f"{form}{', no phase' * (not self.phased)}: {ludwig}{', '.join(shown)}"

    def variables(self, text: str) -> list[str]:
        return [names[text] for parts in self.names.values() for names in parts.values()]

    def read(self, values: dict[str, Any], text: str) -> list[ComplexArray]:
        """Each component, from the `values` of the variables for this text."""
        found = []
        for key, own in self.names.items():
            parts = {part: values[names[text]] * _scale(names[text], part) for part, names in own.items()}
            found.append(_complex(parts) * (-1 if key == "e_elevation" else 1))  # elevation rises as θ falls
        return found if self.phased else [np.abs(each) for each in found]


def _complex(parts: dict[str, Any]) -> ComplexArray:
    if "complex" in parts:
        return parts["complex"]
    if "real" in parts:
        return parts["real"] + 1j * parts["imag"]
    size = (
        10 ** (parts["db"] / 20)
        if "db" in parts
        else np.sqrt(parts["power"])
        if "power" in parts
        else parts["magnitude"]
    )
    phase = np.radians(parts["phase_deg"]) if "phase_deg" in parts else parts.get("phase_rad", 0.0)
    return size * np.exp(1j * phase)


def find_field(mapping: Map) -> Field:
    keys = tuple(key for key in FIELDS if mapping.get(key) is not None)
    if len(keys) != 1 and keys not in SYSTEMS:
        raise mapping.error(
            keys[-1], f"give one component, or one of these sets: {'; '.join(map(', '.join, SYSTEMS))}."
        )
    field, variables = Field({key: _component(mapping, key) for key in keys}), mapping.contents.variables
    titles = field.titles
    for key, parts in field.names.items():
        own = next(iter(parts.values()))
        if own.keys() != titles.keys() or any(variables[own[x]].shape != variables[titles[x]].shape for x in own):
            raise mapping.error(key, f"it does not have the ports and the shape of {keys[0]}.")
    if len(keys) == 3 and not field.phased:
        raise mapping.error("e_z", "Cartesian components need their phases, to be projected on θ and φ.")
    return field


def _component(mapping: Map, key: str) -> dict[str, dict[str, str]]:
    entry = mapping.get(key)
    if not isinstance(entry, str) and not (isinstance(entry, dict) and set(entry) in _FORMS):
        forms = "{ real, imag }, or one of magnitude, db and power with phase_deg or phase_rad"
        raise mapping.source.option_error(key, f"must be the name of complex numbers, or a table of names: {forms}.")
    names = {
        part: _matching(mapping, key, name)
        for part, name in ({"complex": entry} if isinstance(entry, str) else entry).items()
    }
    first, variables = next(iter(names.values())), mapping.contents.variables
    for part, own in names.items():
        if lone := sorted(own.keys() ^ first.keys()):
            what = f'"{lone[-1]}" in "{(first | own)[lone[-1]]}"' if lone[-1] else "it"
            raise mapping.error(key, f"{what} has only one of {' and '.join(names)}.")
        for name in own.values():
            if variables[name].kind != ("complex" if part == "complex" else "real"):
                raise mapping.error(
                    key, f'"{name}" does not hold {"complex" if part == "complex" else "real"} numbers.'
                )
            if variables[name].shape != variables[next(iter(first.values()))].shape:
                raise mapping.error(key, f'"{name}" has another shape than the rest.')
            if part in ("magnitude", "power") and np.any(variables[name].values < 0):
                raise mapping.error(key, f'"{name}" has negative values. If they are decibels, write db for {part}.')
    return names


def _matching(mapping: Map, key: str, name: object) -> dict[str, str]:
    """By the text that the * stands for. Without a *, that is empty."""
    if not isinstance(name, str) or not 0 < name.count("*") < 5 or mapping.lookup(name):
        return {"": mapping.find(key, name)}
    pattern = re.compile("(.{1,40})".join(map(re.escape, name.split("*"))), re.IGNORECASE | re.DOTALL)
    axes, found = [mapping.get(role) for role in (*ANGLES, "port", "frequency")], dict[str, str]()
    for each in mapping.matched.get(name, mapping.contents.variables):
        match = each not in axes and pattern.fullmatch(each)
        if match and (twin := found.setdefault("_".join(match.groups()), each)) != each:
            raise mapping.error(key, f'"{twin}" and "{each}" both match "{name}" in the same way.')
    if not found:
        raise mapping.error(key, f'nothing matches "{name}". The names are {mapping.contents.listing()}.')
    return found


def _scale(name: str, part: str) -> float:
    """Columns may differ in their unit, as in "re [mV]" beside "im [uV]"."""
    return (volts(name) if part in ("complex", "real", "imag", "magnitude") else None) or 1.0
