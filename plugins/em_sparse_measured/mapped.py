"""Any table or set of arrays, read through a map of names, axes and units. What the map leaves out is guessed."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from em_sparse.plugin import (
    InputError,
    Piece,
    Reading,
    Samples,
    Source,
    assignments,
    identify,
    on_one_cut,
    read_header,
    stated_ports,
    tell_apart,
)
from em_sparse_measured import coordinates
from em_sparse_measured.fields import Field, find_field
from em_sparse_measured.guess import guess_angles, guess_map
from em_sparse_measured.joining import joined
from em_sparse_measured.mapping import Map
from em_sparse_measured.names import ANGLES, COMPONENTS, FIELDS, PARTS, axis_role, tokens
from em_sparse_measured.sampling import samples
from em_sparse_measured.settings import SETTINGS, measured_array
from em_sparse_measured.variables import BINARY, TEXT, UNREAD, Contents, opened

OPTIONS = (*ANGLES, *FIELDS, "port", "frequency", "angle_unit", "frequency_unit", "axes", "sheet", *SETTINGS)

_OF_A_FIELD = {*COMPONENTS, *PARTS, "db", "ex", "ey", "ez", "eaz", "eel"}
_PALACE = "r*Re{E_x}"


def mapped_files(source: Source) -> Iterator[Path]:
    """Every file that was named. In a folder, the tables that have a column of angles, or else the binary files."""
    if not any(path.is_dir() for path in source.paths):
        yield from source.files(*TEXT, *BINARY, *UNREAD)
        return
    named = {name.casefold() for role in ANGLES if isinstance(name := source.options.get(role), str)} - {"*"}

    def has_angles(path: Path) -> bool:
        header = read_header(path, _sheet(source))
        return any(title.casefold() in named if named else axis_role(title) in ANGLES for title in header)

    tables = filter(has_angles, source.files(*TEXT))
    yield from source.files(*BINARY) if (first := next(tables, None)) is None else chain([first], tables)


def read_mapped(source: Source) -> Reading:
    paths = list(mapped_files(source)) or [path for path in source.paths if path.is_file()]
    pieces = identify(source, paths, is_cut=lambda x: _is_cut(x, source), is_part=lambda x: _is_part(x, source))
    groups: dict[Any, list[Piece]] = defaultdict(list)
    for piece in pieces:
        label = piece.label
        groups[(piece.port, label.frequency, label.cut) if "quantity" in label.varied else piece].append(piece)
    run = _Run(source)
    for own in groups.values():
        with joined(own, _sheet(source)) as contents:
            run.add(own, contents)
            del contents
    source.require_held(run.held_hz, source.paths[0])
    run.name_ports()
    guess = "The map was guessed. To change it, write it under [array.options]: "
    notes = [guess + ", ".join(assignments(run.guessed))] * bool(run.guessed)
    if passed := [path for path in source.files(*TEXT) if path not in paths and path.suffix == paths[0].suffix]:
        source.inventory.left_out |= {(path, ""): "it has no column of angles" for path in passed}
        names = ", ".join(path.name for path in passed[:8])
        notes += [f"No column of angles was found in {names}, so that is not taken for a port."] * (not run.simulated)
    settings = run.settings | {"calibrated": run.levels == {"realised gain"}}
    settings |= {"drifting": False} if run.simulated else {}
    array = measured_array(run.parts, source, notes, **settings)
    if len(array) > 1 and "directivity" in run.levels:
        source.inventory.warnings["level"] = (
            "The files hold directivity, which scales each port by a factor of its own. The excitations are wrong by"
            " as much as those factors differ."
        )
    twins = [each.name for each in tell_apart(array.names, is_part=lambda _: True) if "quantity" in each.varied]
    if twins and not array.polarized and "files" not in source.options and not run.stated and len(pieces) > 1:
        source.inventory.warnings["polarisations"] = (
            f'"{twins[0]}" and "{twins[1]}" are taken for two ports. If they are two components of one, name the files'
            " as in p1_Etheta and p1_Ephi."
        )
    origin = replace(array.origin, files=tuple(piece.path for piece in pieces))
    return Reading(replace(array, origin=origin), guessed=run.guessed)


@dataclass
class _Run:
    """What the files read so far hold. `stated` are the ports that each names in a column or a variable."""

    source: Source
    parts: list[Samples] = field(default_factory=list)
    held_hz: list[float] = field(default_factory=list)
    guessed: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    levels: set[str] = field(default_factory=set)
    stated: dict[Piece, set[tuple[str, float | None]]] = field(default_factory=dict)
    simulated: bool = False
    _read_as: dict[str, tuple[str, Path]] = field(default_factory=dict)

    def add(self, pieces: list[Piece], contents: Contents) -> None:
        # Units and axes that one file's numbers leave in doubt are settled by the first, and hold for all.
        settled = {key: value for key, value in self.guessed.items() if key in ("angle_unit", "axes")}
        mapping = guess_map(contents, self.source, settled)
        found = find_field(mapping)
        self._require_alike(mapping, found)
        parts = list(samples(pieces, mapping, found, self.held_hz))
        if mapping.get("port") is not None:
            self.stated[pieces[0]] = {(name, part.frequency_hz) for part in parts for name in part.names}
        self.parts += parts
        self.guessed = self.guessed or mapping.guessed
        self.levels.add(found.level)
        self.simulated |= any(name.startswith(_PALACE) for name in contents.variables)
        axes = [name for role in (*ANGLES, "port", "frequency") if isinstance(name := mapping.get(role), str)]
        used = {*found.parts, *map(mapping.lookup, axes)}
        if unused := [name for name in contents.variables if name not in used]:
            listed = ", ".join(unused[:6]) + ", …" * (len(unused) > 6)
            self.source.inventory.left_out[contents.path, listed] = "the map has no use for it"

    def name_ports(self) -> None:
        if names := stated_ports(self.stated):
            self.parts = [replace(part, names=(names[part.file],)) for part in self.parts]

    def _require_alike(self, mapping: Map, found: Field) -> None:
        contents = mapping.contents
        own = {"polarized": _is_polarized(mapping, found), "phased": found.phased}
        if self.settings and own != {key: self.settings[key] for key in own}:
            _, first = next(iter(self._read_as.values()))
            raise contents.error(f"it does not hold the same quantities as {first.name}.")
        fixed_axes = found.basis != "theta-phi" or len(found.names) == 3
        self.settings = own | ({"negative_theta": "continuous"} if fixed_axes else {})
        for name, part in found.parts.items():
            earlier, path = self._read_as.setdefault(name, (part, contents.path))
            if earlier != part and {earlier, part} <= {"db", "magnitude", "power", "phase_deg", "phase_rad"}:
                lines = assignments({key: mapping.get(key) for key in found.names})
                raise contents.error(
                    f'"{name}" has no unit, and looks like {part} here but like {earlier} in {path.name}. Say which it'
                    " is in the spec, as in:\n  " + "\n  ".join(["[array.options]", *lines])
                )


def _sheet(source: Source) -> str | None:
    return None if (sheet := source.options.get("sheet")) is None else str(sheet)


def _is_polarized(mapping: Map, found: Field) -> bool:
    return len(found.names) > 1 or "component" in str(mapping.get("axes")).lower()


def _is_cut(path: Path, source: Source) -> bool:
    with opened(path, _sheet(source)) as contents:
        theta, phi = coordinates.angles(guess_angles(contents, source))
        return theta is None or phi is None or on_one_cut(theta, phi)


def _is_part(path: Path, source: Source) -> bool:
    """Whether its name is that of a component or a part, and it lacks the rest. "H" and "V" are as often two ports."""
    if not _OF_A_FIELD & set(tokens(f"[{path.parent.name} {path.stem}]")):
        return False
    with opened(path, _sheet(source)) as contents, suppress(InputError):
        mapping = guess_map(contents, Source(paths=source.paths, options=source.options), {})  # warns no one
        found = find_field(mapping)
        return not (found.phased and _is_polarized(mapping, found))
    return True
