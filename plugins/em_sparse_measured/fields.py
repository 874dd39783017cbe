"""The components of the field that a map names, as complex numbers."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from em_sparse.plugin import Basis, ComplexArray, natural_key, unit_size
from em_sparse_measured.guess import ANGLES, FIELDS
from em_sparse_measured.mapping import Map
from em_sparse_measured.variables import Variable

if TYPE_CHECKING:
    from em_sparse_measured.axes import Layout

_BASES: dict[tuple[str, ...], Basis] = {FIELDS[0:2]: "theta-phi", FIELDS[2:4]: "ludwig3", FIELDS[4:6]: "circular"}
_SIZES, _PHASES = ("magnitude", "db", "power"), ("phase_deg", "phase_rad")
_FORMS = [{"real", "imag"}, *({size} for size in _SIZES), *({size, phase} for size in _SIZES for phase in _PHASES)]
_VOLTS = re.compile(r"[\[(]\s*([a-zµμ]? ?v)(?:/m)?\s*[\])]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Component:
    """For each part, such as "real", a variable and its scale for each port. `ports` are what a * matched, if any."""

    parts: dict[str, list[tuple[Variable, float]]]
    ports: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.parts.values()))[0][0].shape

    @property
    def phased(self) -> bool:
        return not self.parts.keys() <= set(_SIZES)

    def read(self, layout: "Layout", frequency: int) -> ComplexArray:
        """(direction, port)."""
        parts = {
            part: np.concatenate([layout.take(variable, frequency) * scale for variable, scale in own], axis=1)
            for part, own in self.parts.items()
        }
        if "complex" in parts:
            return parts["complex"]
        if "real" in parts:
            return parts["real"] + 1j * parts["imag"]
        size = 10 ** (parts["db"] / 20) if "db" in parts else parts.get("magnitude", parts.get("power"))
        assert size is not None
        phase = np.radians(parts["phase_deg"]) if "phase_deg" in parts else parts.get("phase_rad", 0.0)
        return (np.sqrt(size) if "power" in parts else size) * np.exp(1j * phase)


def components(mapping: Map) -> tuple[list[Component], Basis]:
    """One component, or two and their basis."""
    keys = tuple(key for key in FIELDS if mapping.get(key) is not None)
    if len(keys) != 1 and keys not in _BASES:
        raise mapping.error(keys[-1], "give one component, or e_theta and e_phi, e_x and e_y, or e_rhcp and e_lhcp.")
    found = [_component(mapping, key) for key in keys]
    if (found[0].shape, found[0].ports) != (found[-1].shape, found[-1].ports):
        raise mapping.error(keys[-1], f"it does not have the ports and the shape of {keys[0]}.")
    return found, _BASES.get(keys, "theta-phi")


def _component(mapping: Map, key: str) -> Component:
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
            raise mapping.error(key, f'port "{lone[0]}" has only one of {" and ".join(names)}.')
        for name in own.values():
            if variables[name].kind != ("complex" if part == "complex" else "real"):
                raise mapping.error(
                    key, f'"{name}" does not hold {"complex" if part == "complex" else "real"} numbers.'
                )
            if variables[name].shape != variables[next(iter(first.values()))].shape:
                raise mapping.error(key, f'"{name}" has another shape than the rest.')
            if part in ("magnitude", "power") and np.any(variables[name].values < 0):
                raise mapping.error(key, f'"{name}" has negative values. If they are decibels, write db for {part}.')
    ports = sorted(first, key=natural_key)
    parts = {part: [(variables[own[port]], _scale(own[port], part)) for port in ports] for part, own in names.items()}
    return Component(parts, tuple(filter(None, ports)))


def _matching(mapping: Map, key: str, name: object) -> dict[str, str]:
    """By the text that the * stands for. Without a *, that is empty."""
    if not isinstance(name, str) or name.count("*") != 1 or name in mapping.contents.variables:
        return {"": mapping.find(key, name)}
    pattern = re.compile("(.+)".join(map(re.escape, name.split("*"))), re.IGNORECASE)
    axes = [mapping.get(role) for role in (*ANGLES, "port", "frequency")]
    found = {
        match[1]: each for each in mapping.contents.variables if each not in axes and (match := pattern.fullmatch(each))
    }
    found = {port: each for port, each in found.items() if port.isdigit() or key in mapping.source.options}
    if not found:
        raise mapping.error(key, f'nothing matches "{name}". The names are {mapping.contents.listing()}.')
    return found


def _scale(name: str, part: str) -> float:
    """Columns may differ in their unit, as in "re [mV]" beside "im [uV]"."""
    match = _VOLTS.search(name) if part in ("complex", "real", "imag", "magnitude") else None
    return (match and unit_size(match[1].replace(" ", ""), "V")) or 1.0
