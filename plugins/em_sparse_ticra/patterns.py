"""GRASP's files in the product's conventions, which are GRASP's own: the work is in telling what each set is."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from em_sparse.plugin import (
    InputError,
    Origin,
    Piece,
    PortPattern,
    Reading,
    Source,
    assemble,
    identify,
    is_one_cut,
    join_pieces,
    parse_frequency,
    read_ports,
)
from em_sparse_ticra.cut import read_cuts
from em_sparse_ticra.fields import Sets, Wanted
from em_sparse_ticra.grd import read_grids


def read_patterns(source: Source) -> Reading:
    paths = source.files(".cut", ".grd") or [path for path in source.paths if path.is_file()]
    if not paths:
        raise InputError("it holds no .cut or .grd files.", source.paths[0])
    if len({path.suffix.lower() for path in paths}) > 1:
        raise InputError("it holds both .cut and .grd files. Name one kind, as in *.cut.", source.paths[0])
    if len({"frequencies", "sets", "set"} & source.options.keys()) > 1:
        raise InputError("give only one of frequencies, sets and set.", key=("array", "options"))
    warnings: list[str] = []
    pieces = identify(source, paths, is_cut=_is_cut)
    if source.choice("sets", "ports"):
        ports, alone = defaultdict(list), len({piece.port for piece in pieces}) == 1
        for piece in pieces:
            for part in _sets(piece, alone, warnings):
                ports[part.name].append((piece, part))
        array = assemble(map(join_pieces, ports.values()), len(ports))
    else:
        array = read_ports(pieces, lambda piece: _sets(piece, False, warnings))
    files = tuple(piece.path for piece in pieces)
    return Reading(replace(array, origin=Origin("ticra", files, {}, tuple(warnings[:1]))))


def _read(path: Path, wanted: Wanted) -> Sets:
    return (read_grids if path.suffix.lower() == ".grd" else read_cuts)(path, wanted)


def _is_cut(path: Path) -> bool:
    return all(is_one_cut(grid) for grid, _, _ in _read(path, lambda index, _: not index).read.values())


def _sets(piece: Piece, alone: bool, warnings: list[str]) -> Iterator[PortPattern]:
    path, source = piece.path, piece.source
    listed, as_ports, chosen = _listed_frequencies(source), source.choice("sets", "ports"), source.number("set")

    def wanted(index: int, stated: tuple[float, ...]) -> bool:
        if as_ports or chosen:
            return bool(as_ports) or index + 1 == chosen
        frequencies = listed or stated
        return index < len(frequencies) and source.needs(frequencies[index]) if len(frequencies) > 1 else not index

    sets = _read(path, wanted)
    frequencies = listed or sets.frequencies_hz
    if len(frequencies) > 1 and as_ports:
        raise source.option_error("sets", f"cannot be ports: {path.name} lists several frequencies.")
    if (listed or len(frequencies) > 1) and len(frequencies) != sets.count:
        raise InputError(f"it holds {sets.count} sets of fields, but {len(frequencies)} frequencies are listed.", path)
    if chosen and not sets.read:
        raise source.option_error("set", f"must be a whole number up to {sets.count}, as many as {path.name} holds.")
    if sets.count > 1 and len(frequencies) <= 1 and not (as_ports or chosen):
        doubt = (
            f"{path.name} holds {sets.count} sets of fields, and does not say what they are. Under [array.options],"
            ' list their frequencies, or set sets = "ports", or choose one with set.'
        )
        if source.wanted_hz:
            raise InputError(doubt, key=("array", "patterns"))
        warnings.append(f"{doubt} Only the first is read.")
    frequencies = piece.frequencies(frequencies)
    source.require_held(frequencies if listed or sets.frequencies_hz else (), path)
    for index, (grid, field, line) in sets.read.items():
        name = piece.port if not as_ports else str(index + 1) if alone else f"{piece.port}_{index + 1}"
        hertz = frequencies[index : index + 1] if len(frequencies) > 1 else frequencies
        piece.note(hertz, "root of gain", name, f"set {index + 1}" * bool(as_ports or chosen))
        yield PortPattern(name=name, grid=grid, field=field, frequencies_hz=hertz, file=path, line=line)


def _listed_frequencies(source: Source) -> tuple[float, ...]:
    listed = source.options.get("frequencies", [])
    try:
        return tuple(map(parse_frequency, listed if isinstance(listed, list | tuple) else str(listed).split(",")))
    except ValueError as error:
        raise source.option_error("frequencies", f"must list one for each set: {error}") from None
