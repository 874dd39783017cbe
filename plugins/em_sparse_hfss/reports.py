"""Reports and field exports, as CSV, in the product's conventions.

Each shows whatever Edit Sources held at the time, with its phase at the origin of the sphere's coordinate system.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    InputError,
    Piece,
    Reading,
    Samples,
    Source,
    gain_scale,
    gather,
    identify,
    on_one_cut,
    read_header,
    read_tables,
    read_text,
    within,
)
from em_sparse_hfss.components import Kind, join_traces
from em_sparse_hfss.traces import Trace, quantities, traces

_MARK = re.compile(
    r"\(\s*rE(theta|phi|l3x|l3y|(?-i:[XYZ]|Az|El))\s*\)|\brE(theta|phi)\s*(\(mag ang\)|\[)", re.IGNORECASE
)


def report_files(source: Source) -> list[Path]:
    return [path for path in source.files(".csv", ".tab", ".tsv", ".txt") if _MARK.search(read_text(path, 4096))]


def read_reports(paths: list[Path], source: Source) -> Reading:
    drive, impedance = source.choice("drive", "modal", "terminal"), source.number("impedance") or 50.0
    watts, parts, kinds = 1 / (2 * impedance) if drive == "terminal" else 1.0, list[Samples](), set[Kind]()
    ports = _by_port(paths, source)
    for pieces in ports:
        parts += _samples(pieces, watts, kinds)
    kind = kinds.pop()
    array = gather(
        parts,
        repeats=source.choice("repeats", "first") is not None,
        polarized=kind.polarized,
        phased=kind.phased,
        calibrated=drive is not None if kind.level == "r·E" else kind.level == "realised gain",
        negative_theta="continuous",
        drifting=False,
    )
    details = {"terminal_watts": dict.fromkeys(array.names, watts) if drive == "terminal" else {}, "named": False}
    warnings = array.origin.warnings
    if len(array) > 1 and kind.level in ("gain", "directivity"):
        warnings += (
            f"The reports hold {kind.level}, which scales each port by a factor of its own. The excitations are wrong"
            " by as much as those factors differ. Report rE or the realised gain.",
        )
    elif len(array) > 1 and drive is None:
        level = ' If that was with 1 W or 1 V, set drive to "modal" or "terminal" to get realised gain.'
        warnings += (
            "A report does not say how it was driven. Each port is taken to be driven alone, and all alike."
            + level * (kind.level == "r·E"),
        )
    files = tuple(piece.path for pieces in ports for piece in pieces)
    return Reading(replace(array, origin=replace(array.origin, files=files, details=details, warnings=warnings)))


def _by_port(paths: list[Path], source: Source) -> list[list[Piece]]:
    """A port's files may each hold a frequency, a cut or some of its quantities."""
    held = {path: quantities(read_header(path)) for path in paths}
    pieces = identify(source, paths, is_cut=_is_cut, is_part=lambda _: len(set(held.values())) > 1)
    own = [held[piece.path] for piece in pieces]
    numbers = {tuple(re.findall(r"(?<![lL])\d+", piece.port)) for piece in pieces}
    one_port = sum(map(len, own)) == len(frozenset[str]().union(*own)) and len(numbers) == 1
    ports = defaultdict(list)
    for piece in pieces:
        name = pieces[0].port if one_port else piece.port
        name = name.lower() if "quantity" in piece.label.varied else name
        ports[name].append(replace(piece, port=name))
    return list(ports.values())


def _is_cut(path: Path) -> bool:
    found = [trace for table in read_tables(path) for trace in traces(table)]
    angles = [(np.unique(trace.theta_deg), np.unique(trace.phi_deg)) for trace in found]
    return bool(found) and on_one_cut(*map(np.concatenate, zip(*angles, strict=True)))


def _samples(pieces: list[Piece], watts: float, kinds: set[Kind]) -> Iterator[Samples]:
    """What they are the values of is added to `kinds`."""
    groups: dict[tuple[str, float | None, str], list[tuple[Piece, Trace]]] = defaultdict(list)
    for piece in pieces:
        cut = piece.label.cut.text if piece.label.cut and "cut" in piece.label.varied else ""
        for name, frequency_hz, trace in _wanted_traces(piece):
            groups[name, frequency_hz, cut].append((piece, trace))
    for (name, frequency_hz, _), own in groups.items():
        file, line = own[0][1].file, own[0][1].line
        with within(file, line):
            theta, phi, values, kind = join_traces([trace for _, trace in own])
        kinds.add(kind)
        if len({(each.polarized, each.phased, each.level) for each in kinds}) > 1:
            raise InputError("it does not hold the same quantities as the other ports.", file, line)
        for piece in dict.fromkeys(piece for piece, _ in own):
            piece.fixed_angle("theta", theta, line)
            piece.fixed_angle("phi", phi, line)
            piece.note([frequency_hz] if frequency_hz else [], str(kind), name)
        values *= gain_scale(watts) if kind.level == "r·E" else 1
        yield Samples(
            names=(name,), frequency_hz=frequency_hz, theta_deg=theta, phi_deg=phi, values=values, file=file, line=line
        )


def _wanted_traces(piece: Piece) -> Iterator[tuple[str, float | None, Trace]]:
    """With the port and frequency of each. The port is the file's, or a value of the variable that `port` names."""
    path, source, variable = piece.path, piece.source, str(piece.source.options.get("port", "")).lower()
    if not (found := [trace for table in read_tables(path) for trace in traces(table)]):
        raise InputError("it has no column of rETheta or rEPhi. Report those, on a sphere in Theta and Phi.", path)
    if any(name.startswith("iwave") for name in found[0].variables):
        cause = "it holds the field scattered from an incident wave (IWaveTheta, IWavePhi), not a port's pattern."
        raise InputError(cause, path, found[0].line)
    stated = sorted({float(trace.frequency_hz) for trace in found if trace.frequency_hz})
    if stated and stated[0] <= 0:
        raise InputError("its frequencies must be above zero.", path, found[0].line)
    settled = piece.frequencies(stated, found[0].line)
    source.require_held(stated, path)
    for trace in found:
        if variable and variable not in trace.variables:
            raise source.option_error("port", f'names "{variable}", which {path.name} does not sweep.')
        varied = [other for other, value in trace.variables.items() if value != found[0].variables.get(other)]
        if varied and not variable:
            cause = f'it sweeps "{varied[0]}". If that chooses the driven port, set the option port to it.'
            raise InputError(cause, path, trace.line)
        if not trace.frequency_hz or source.needs(trace.frequency_hz):
            yield trace.variables.get(variable, piece.port), trace.frequency_hz or next(iter(settled), None), trace
