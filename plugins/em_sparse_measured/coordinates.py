"""The angles, frequencies and ports that a map names, in degrees, hertz and text."""

import re
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, RealArray, unit_size
from em_sparse_measured.mapping import Map
from em_sparse_measured.names import ANGLES, angle_unit, frequency_unit

_STATED_FREQUENCY = re.compile(r"(?<![\d.,])(\d{1,12}(?:[.,]\d{1,12})?)\s*([kmg]?hz)\b", re.IGNORECASE)


def angles(mapping: Map) -> tuple[RealArray | None, RealArray | None]:
    """θ and φ, each in its variable's shape. One of them is None if the map gives only the other."""
    roles = [role for role in ANGLES if mapping.get(role) is not None]
    fixed = {role: np.array(float(value)) for role in roles if type(value := mapping.get(role)) in (int, float)}
    swept = {role: mapping.numbers(role) for role in roles if role not in fixed}
    if roles == ["u", "v"]:
        u, v = (fixed | swept)["u"], (fixed | swept)["v"]
        if u.shape != v.shape and u.ndim and v.ndim:
            raise mapping.contents.error("u and v must give both cosines of every direction, in arrays of one shape.")
        return np.degrees(np.arcsin(np.hypot(u, v))), np.degrees(np.arctan2(v, u))
    if (
        not swept
        or {"u", "v"} & set(roles)
        or any({*pair} <= {*roles} for pair in (("theta", "elevation"), ("phi", "azimuth")))
    ):
        raise mapping.contents.error(
            "the angles must be theta and phi, azimuth and elevation, or u and v. Name one pair."
        )
    for role, values in swept.items():
        if not np.isfinite(values).all():
            raise mapping.contents.error(f'"{mapping.get(role)}" has an empty cell, or one that is not a number.')
    found = fixed | {
        role: values if (size := _degrees(mapping, role, swept)) == 1 else values * size
        for role, values in swept.items()
    }
    return 90 - found["elevation"] if "elevation" in found else found.get("theta"), found.get(
        "phi", found.get("azimuth")
    )


def _degrees(mapping: Map, role: str, swept: dict[str, RealArray]) -> float:
    """How many degrees an angle's unit is."""
    unit = mapping.source.choice("angle_unit", "deg", "rad") or angle_unit(*mapping.name_and_unit(role))
    if unit is None and (unit := mapping.get("angle_unit")) is None:
        largest = max(float(np.abs(values).max(initial=0)) for values in swept.values())
        # Within 2π, the ends of a sweep in radians are round numbers of degrees, and are not round themselves.
        ends = np.array([end for values in swept.values() for end in (values.min(initial=0), values.max(initial=0))])
        is_round = [np.allclose(each, np.round(each), atol=0.01) for each in (np.degrees(ends) * 2, ends * 10)]
        unit = (
            "deg"
            if largest > 6.3
            else "rad"
            if not is_round[1] and (is_round[0] or abs(largest - np.pi) < 0.1)
            else None
        )
        if unit is None:
            raise mapping.contents.error(
                'the angles may be degrees or radians. Set the option angle_unit to "deg" or "rad".'
            )
        mapping.guessed["angle_unit"] = unit
    return 1.0 if unit == "deg" else 180 / np.pi


def frequencies(mapping: Map) -> RealArray | None:
    if mapping.get("frequency") is None:
        stated = set(_STATED_FREQUENCY.findall(mapping.contents.title))
        if len(stated) != 1 or not re.search("freq", mapping.contents.title, re.IGNORECASE):
            return None
        ((number, unit),) = stated
        return np.array(float(number.replace(",", ".")) * (unit_size(unit, "Hz") or 1))
    values = mapping.numbers("frequency")
    unit = mapping.source.choice("frequency_unit", "Hz", "kHz", "MHz", "GHz", "THz")
    unit = unit or frequency_unit(*mapping.name_and_unit("frequency"))
    if not values.size or not np.all((values > 0) & (values < 1e30)):
        raise mapping.contents.error(f'"{mapping.get("frequency")}" must hold positive frequencies.')
    if unit is None and values.min() < 1e6:
        raise mapping.contents.error(
            f'the frequency {values.min():g} has no unit. Set the option frequency_unit, as in "GHz".'
        )
    if values.size > 1 and values.min() == values.max() and mapping.contents.line:
        values = np.array(values.flat[0])
    return values * (unit_size(unit or "Hz", "Hz") or 1)


def port_names(mapping: Map) -> Any:
    """Texts or numbers, if the map has them."""
    if mapping.get("port") is None:
        return None
    name, variable = mapping.variable("port")
    values = variable.values
    if variable.kind == "complex" or (variable.kind == "real" and not np.isfinite(values).all()):
        raise InputError(f'"{name}" must name a port in every row.', mapping.contents.path, mapping.contents.line)
    if variable.kind == "text":
        return np.asarray(np.char.strip(values), object) if values.dtype.kind == "U" else values
    return values


def port_name(label: Any) -> str:
    """One of `port_names`."""
    return label if isinstance(label, str) else f"{label:.12g}"
