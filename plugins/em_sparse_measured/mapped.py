"""Any table or set of arrays, read through a map of names, axes and units. What the map leaves out is guessed."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import (
    Basis,
    ComplexArray,
    InputError,
    Reading,
    RealArray,
    Samples,
    Source,
    read_header,
    rows_by,
    to_spherical,
    unit_size,
)
from em_sparse_measured.axes import Layout, find_layout
from em_sparse_measured.fields import Component, components
from em_sparse_measured.guess import ANGLES, FIELDS, angle_unit, axis_role, frequency_unit, guess_map
from em_sparse_measured.mapping import Map
from em_sparse_measured.settings import SETTINGS, measured_array
from em_sparse_measured.variables import BINARY, TEXT, UNREAD, opened

OPTIONS = (*ANGLES, *FIELDS, "port", "frequency", "angle_unit", "frequency_unit", "axes", "sheet", *SETTINGS)

_STATED_FREQUENCY = re.compile(r"(?<![\d.,])(\d{1,12}(?:[.,]\d{1,12})?)\s*([kmg]?hz)\b", re.IGNORECASE)


def mapped_files(source: Source) -> Iterator[Path]:
    """Every file that was named. In a folder, the tables that have a column of angles, or else the binary files."""
    if not any(path.is_dir() for path in source.paths):
        yield from source.files(*TEXT, *BINARY, *UNREAD)
        return
    named = {str(source.options[role]).casefold() for role in ANGLES if role in source.options}

    def has_angles(path: Path) -> bool:
        header = read_header(path, _sheet(source))
        return any(title.casefold() in named if named else axis_role(title) in ANGLES for title in header)

    tables = filter(has_angles, source.files(*TEXT))
    yield from source.files(*BINARY) if (first := next(tables, None)) is None else chain([first], tables)


def read_mapped(source: Source) -> Reading:
    paths = list(mapped_files(source)) or [path for path in source.paths if path.is_file()]
    parts, held, kinds, guessed = list[Samples](), list[float](), dict[str, Any](), dict[str, Any]()
    for path in paths:
        with opened(path, _sheet(source)) as contents:
            # Units and axes that one file's numbers leave in doubt are settled by the first, and hold for all.
            keys = {key: value for key, value in guessed.items() if key not in (*ANGLES, *FIELDS, "port", "frequency")}
            mapping = Map(contents, source, keys | guess_map(contents, source.options))
            fields, basis = components(mapping)
            both = len(fields) == 2 or "component" in str(mapping.get("axes")).lower()
            own = {"polarized": both, "phased": all(each.phased for each in fields)}
            if kinds and own != {key: kinds[key] for key in own}:
                raise contents.error(f"it does not hold the same quantities as {paths[0].name}.")
            kinds = own | ({"negative_theta": "continuous"} if basis != "theta-phi" else {})
            parts += _samples(mapping, fields, basis if own["phased"] else "theta-phi", held)
            guessed = guessed or mapping.guessed
    source.require_held(held, source.paths[0])
    notes = [f"The map was guessed. To change it, write it under [array.options]: {_written(guessed)}"] * bool(guessed)
    if passed := [path.name for path in source.files(*TEXT) if path not in paths and path.suffix == paths[0].suffix]:
        notes.append(f"No column of angles was found in {', '.join(passed[:8])}, so that is not taken for a port.")
    return Reading(measured_array(parts, source, notes, **kinds), guessed=guessed)


def _sheet(source: Source) -> str | None:
    return None if (sheet := source.options.get("sheet")) is None else str(sheet)


def _written(keys: dict[str, Any]) -> str:
    """As the keys of an inline TOML table."""
    return ", ".join(
        f"{key} = " + (f"{{ {_written(value)} }}" if isinstance(value, dict) else json.dumps(value, ensure_ascii=False))
        for key, value in keys.items()
    )


def _samples(mapping: Map, fields: list[Component], basis: Basis, held: list[float]) -> Iterator[Samples]:
    """Every frequency that the file holds is added to `held`."""
    contents, source = mapping.contents, mapping.source
    (theta, phi), frequencies, labels = _angles(mapping), _frequencies(mapping), _labels(mapping)
    layout = find_layout(mapping, fields[0], theta, phi, frequencies, labels)
    theta, phi = layout.directions(theta, phi)
    by_row = [each for each, role in ((frequencies, "frequency"), (labels, "port")) if role in layout.by_row]
    groups = list(rows_by(*by_row)) if by_row else [((), slice(None))]
    for index in range(layout.frequencies):
        stated = None if frequencies is None or "frequency" in layout.by_row else float(frequencies.flat[index])
        held += [] if stated is None else [stated]
        if stated is not None and not source.needs(stated):
            continue
        values = _values(fields, layout, index, phi, basis)
        for key, rows in groups:
            hertz = float(key[0]) if "frequency" in layout.by_row else stated
            held += [hertz] if hertz is not None else []
            if hertz is not None and not source.needs(hertz):
                continue
            names = fields[0].ports or tuple(str(number + 1) for number in range(values.shape[2]))
            if labels is not None:
                names = (str(key[-1]),) if "port" in layout.by_row else tuple(map(str, labels.flat))
            elif len(names) == 1 and not fields[0].ports:
                names = (contents.path.stem,)
            real = np.isfinite(theta[rows] + phi[rows])
            rows = rows if real.all() else np.arange(len(theta))[rows][real]
            yield Samples(
                names=names,
                frequency_hz=source.frequency_hz if hertz is None else hertz,
                theta_deg=theta[rows],
                phi_deg=phi[rows],
                values=values[rows],
                file=contents.path,
                line=contents.line,
            )


def _values(fields: list[Component], layout: Layout, frequency: int, phi: RealArray, basis: Basis) -> ComplexArray:
    """(direction, 2, port)."""
    first = fields[0].read(layout, frequency)
    first, second = np.split(first, 2, axis=1) if "component" in layout.axes else (first, 0)
    values = np.empty((*first.shape, 2), complex)
    values[..., 0], values[..., 1] = first, second
    if len(fields) == 2:
        values[..., 1] = fields[1].read(layout, frequency)
        values = to_spherical(values, phi[:, None], basis)
    return (values if all(each.phased for each in fields) else np.abs(values) + 0j).swapaxes(1, 2)


def _angles(mapping: Map) -> tuple[RealArray, RealArray]:
    """θ and φ in degrees, each in its variable's shape. A lone θ is a cut in the x-z plane, and a lone φ one in x-y."""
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
    angles = fixed | {role: values * _degrees(mapping, role, swept) for role, values in swept.items()}
    theta = angles["theta"] if "theta" in angles else 90 - angles.get("elevation", np.array(0.0))
    if len(roles) == 1 and mapping.guessed.get(roles[0]):
        mapping.guessed.update({"phi": 0} if roles[0] in ("theta", "elevation") else {"theta": 90})
    return theta, angles.get("phi", angles.get("azimuth", np.array(0.0)))


def _degrees(mapping: Map, role: str, swept: dict[str, RealArray]) -> float:
    """How many degrees an angle's unit is."""
    unit = mapping.source.choice("angle_unit", "deg", "rad") or angle_unit(*mapping.variable(role))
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


def _frequencies(mapping: Map) -> RealArray | None:
    if mapping.get("frequency") is None:
        stated = set(_STATED_FREQUENCY.findall(mapping.contents.title))
        if len(stated) != 1 or not re.search("freq", mapping.contents.title, re.IGNORECASE):
            return None
        ((number, unit),) = stated
        return np.array(float(number.replace(",", ".")) * (unit_size(unit, "Hz") or 1))
    values = mapping.numbers("frequency")
    unit = mapping.source.choice("frequency_unit", "Hz", "kHz", "MHz", "GHz", "THz")
    unit = unit or frequency_unit(*mapping.variable("frequency"))
    if not values.size or not np.all((values > 0) & (values < 1e30)):
        raise mapping.contents.error(f'"{mapping.get("frequency")}" must hold positive frequencies.')
    if unit is None and values.min() < 1e6:
        raise mapping.contents.error(
            f'the frequency {values.min():g} has no unit. Set the option frequency_unit, as in "GHz".'
        )
    return values * (unit_size(unit or "Hz", "Hz") or 1)


def _labels(mapping: Map) -> Any:
    if mapping.get("port") is None:
        return None
    name, variable = mapping.variable("port")
    values = variable.values
    if variable.kind == "complex" or (variable.kind == "real" and not np.isfinite(values).all()):
        raise InputError(f'"{name}" must name a port in every row.', mapping.contents.path, mapping.contents.line)
    if variable.kind == "text":
        return np.char.strip(values).astype(object) if values.dtype.kind == "U" else values
    distinct, index = np.unique(values, return_inverse=True)
    return np.array([f"{each:.12g}" for each in distinct], object)[index.ravel()].reshape(values.shape)
