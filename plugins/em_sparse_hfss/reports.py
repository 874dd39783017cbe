"""Reports and field exports, as CSV, in the product's conventions.

Each shows whatever Edit Sources held at the time, with its phase at the origin of the sphere's coordinate system.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    InputError,
    Reading,
    RealArray,
    Samples,
    Source,
    gain_scale,
    gather,
    read_tables,
    read_text,
    to_spherical,
)
from em_sparse_hfss.traces import Trace, traces

_MARK = re.compile(r"\(\s*rE(theta|phi|l3x|l3y)\s*\)|\brE(theta|phi)\s*(\(mag ang\)|\[)", re.IGNORECASE)
_QUANTITY_WORDS = re.compile(r"(?<![a-z])(re|real|im|imag|mag|abs|db|c?ang|phase|deg|rad|r?e?_?(theta|phi))+(?![a-z])")

Key = tuple[str, float | None]  # a port and a frequency


def report_files(source: Source) -> list[Path]:
    return [path for path in source.files(".csv", ".tab", ".tsv", ".txt") if _MARK.search(read_text(path, 4096))]


def read_reports(paths: list[Path], source: Source) -> Reading:
    by_file = {path: [trace for table in read_tables(path) for trace in traces(table)] for path in paths}
    for path, found in by_file.items():
        if not found:
            raise InputError("it has no column of rETheta or rEPhi.", path)
        if any(name.startswith("iwave") for name in found[0].variables):
            cause = "it holds the field scattered from an incident wave (IWaveTheta, IWavePhi), not a port's pattern."
            raise InputError(cause, path, found[0].line)
        source.require_held([trace.frequency_hz for trace in found if trace.frequency_hz], path)
    ports, kinds = _by_port(by_file, source), set()
    by_file.clear()
    drive, impedance = source.choice("drive", "modal", "terminal"), source.number("impedance") or 50.0
    watts, parts = 1 / (2 * impedance) if drive == "terminal" else 1.0, []
    for name, frequency_hz in list(ports):
        own = ports.pop((name, frequency_hz))
        theta, phi, values, kind = _field(own)
        kinds.add(kind)
        if len(kinds) > 1:
            raise InputError("it does not hold the same quantities as the other ports.", own[0].file, own[0].line)
        parts.append(
            Samples(
                names=(name,),
                frequency_hz=frequency_hz or source.frequency_hz,
                theta_deg=theta,
                phi_deg=phi,
                values=values[:, :, None] * gain_scale(watts),
                file=own[0].file,
                line=own[0].line,
            )
        )
    polarized, phased = kinds.pop()
    array = gather(
        parts,
        repeats=source.choice("repeats", "first") is not None,
        polarized=polarized,
        phased=phased,
        calibrated=drive is not None,
        negative_theta="continuous",
        drifting=False,
    )
    details = {"terminal_watts": dict.fromkeys(array.names, watts) if drive == "terminal" else {}, "named": False}
    warnings = array.origin.warnings
    if drive is None and len(array) > 1:
        warnings += (
            "A report does not say how it was driven. Each port is taken to be driven alone, and all alike. If that"
            ' was with 1 W or 1 V, set drive to "modal" or "terminal" to get realised gain.',
        )
    return Reading(replace(array, origin=replace(array.origin, files=tuple(paths), details=details, warnings=warnings)))


def _by_port(by_file: dict[Path, list[Trace]], source: Source) -> dict[Key, list[Trace]]:
    """A port is a file, a value of the variable that the option `port` names, or files that hold a part each."""
    variable = str(source.options.get("port", "")).lower()
    held = {path: {(trace.component, trace.part) for trace in found} for path, found in by_file.items()}
    split = len({frozenset(parts) for parts in held.values()}) > 1
    one_port = sum(map(len, held.values())) == len(set().union(*held.values()))
    ports = defaultdict(list)
    for path, found in by_file.items():
        stem = next(iter(by_file)).stem if one_port else path.stem
        name = (_QUANTITY_WORDS.sub("", stem.lower()).strip("_-. ()") or "1") if split else stem
        for trace in found:
            if variable and variable not in trace.variables:
                raise source.option_error("port", f'names "{variable}", which {path.name} does not sweep.')
            varied = [other for other, value in trace.variables.items() if value != found[0].variables.get(other)]
            if varied and not variable:
                cause = f'it sweeps "{varied[0]}". If that chooses the driven port, set the option port to it.'
                raise InputError(cause, path, trace.line)
            if trace.frequency_hz is None or source.needs(trace.frequency_hz):
                ports[trace.variables.get(variable, name), trace.frequency_hz].append(trace)
    return ports


def _field(own: list[Trace]) -> tuple[RealArray, RealArray, ComplexArray, tuple[bool, bool]]:
    """θ, φ, the (row, 2) volts, and whether they have both polarisations and a phase."""
    columns, angles = {}, None
    for key in dict.fromkeys((trace.component, trace.part) for trace in own):
        alike = [trace for trace in own if (trace.component, trace.part) == key]
        rows = np.concatenate([np.column_stack([each.theta_deg, each.phi_deg, each.values]) for each in alike])
        rows = rows[np.lexsort(rows[:, :2].T)] if len({trace.file for trace in own}) > 1 else rows
        if angles is not None and not np.array_equal(angles, rows[:, :2]):
            raise InputError(f"its angles differ from those in {own[0].file.name}.", alike[0].file, alike[0].line)
        columns[key], angles = rows[:, 2], rows[:, :2]
    assert angles is not None
    pairs = [
        [name for name in pair if any(key[0] == name for key in columns)] for pair in (("theta", "phi"), ("l3x", "l3y"))
    ]
    names, fields, phased = max(pairs, key=len), [], True
    for name in names:
        if (name, "re") in columns and (name, "im") in columns:
            fields.append(columns[name, "re"] + 1j * columns[name, "im"])
        elif (name, "mag") in columns:
            phased &= (name, "ang") in columns
            fields.append(columns[name, "mag"] * np.exp(1j * np.radians(columns.get((name, "ang"), 0.0))))
        else:
            cause = f"rE{name.title()} needs both re and im, or mag and ang. One of them is missing."
            raise InputError(cause, own[0].file, own[0].line)
    values = np.column_stack([*fields, np.zeros(len(angles))][:2])
    if not phased:
        values = np.abs(values) + 0j
    elif names == ["l3x", "l3y"]:
        values = to_spherical(values, angles[:, 1], "ludwig3")
    return angles[:, 0].copy(), angles[:, 1].copy(), values, (len(names) == 2, phased)
