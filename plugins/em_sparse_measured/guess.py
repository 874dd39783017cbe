"""What the names in a file say of its variables: the map, where they leave no doubt."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from em_sparse.plugin import unit_size
from em_sparse_measured.variables import Contents, Variable

ANGLES = ("theta", "phi", "azimuth", "elevation", "u", "v")
FIELDS = ("e_theta", "e_phi", "e_x", "e_y", "e_rhcp", "e_lhcp", "field")


def _words(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_AXES = _words(
    theta="theta thetas th zenith angle angles ang",
    phi="phi phis ph",
    azimuth="azimuth azimuths az azi azim pan",
    elevation="elevation elevations el ele elev tilt",
    u="u",
    v="v",
    frequency="frequency frequencies freq freqs f",
    port="port ports element elements elem antenna ant channel ch name names",
)
_COMPONENTS = _words(
    e_theta="theta th etheta eth et gtheta ftheta",
    e_phi="phi ephi eph ep gphi fphi",
    e_x="co copol copolar eco",
    e_y="cross crosspol crosspolar xpol cx ecross ecx",
    e_rhcp="rhcp rhc erhcp",
    e_lhcp="lhcp lhc elhcp",
)
_PARTS = _words(
    real="re real",
    imag="im imag imaginary",
    phase="phase pha phs ang arg angle",
    magnitude="mag magnitude amp ampl amplitude abs",
    power="gain power directivity dir level",
)
_ANGLE_UNITS = _words(deg="deg degs degree degrees", rad="rad rads radian radians")
_FILLER = {"range", "list", "grid", "vec", "vector", "axis", "values", "in", "index", "idx", "id", "no", "nr", "number"}
_TOKEN = re.compile(r"[kKmMgGtT]?[hH][zZ](?![a-z])|d[bB][iIm]?c?(?![a-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")


def tokens(name: str) -> list[str]:
    name = name.rpartition("/")[2] if "[" not in name and "(" not in name else name
    for sign, word in (("θ", "theta"), ("Θ", "theta"), ("φ", "phi"), ("ϕ", "phi"), ("Φ", "phi"), ("°", "deg")):
        name = name.replace(sign, f" {word} ")
    name = re.sub(r"(?<![A-Za-z])rE(?=[A-Z])", "E ", name[:200])  # r times E, which is no real part
    return [token.lower() for token in _TOKEN.findall(name)]


def angle_unit(name: str, variable: Variable) -> str | None:
    return next((_ANGLE_UNITS[word] for word in tokens(f"[{name} {variable.unit}]") if word in _ANGLE_UNITS), None)


def frequency_unit(name: str, variable: Variable) -> str | None:
    return next((word for word in tokens(f"[{name} {variable.unit}]") if unit_size(word, "Hz")), None)


def axis_role(name: str) -> str | None:
    """Which angle, or frequency, or port, a name stands for."""
    words = [w for w in tokens(name) if w not in _FILLER and w not in _ANGLE_UNITS and not unit_size(w, "Hz")]
    words = [word for word in words if word not in ("angle", "angles", "name", "names")] or words
    return _AXES.get(words[0]) if len(words) == 1 else None


def guess_map(contents: Contents, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the map that are not `given`."""
    guessed: dict[str, Any] = {}
    roles = defaultdict(list)
    for name, variable in contents.variables.items() if contents.named else ():
        if (role := axis_role(name)) and (variable.kind == "real" or (role, variable.kind) == ("port", "text")):
            roles[role].append(name)
    if not given.keys() & set(ANGLES):
        if roles["theta"] and roles["elevation"] and "theta" not in " ".join(tokens(roles["theta"][0])):
            roles["theta"] = []
        guessed |= {role: _only(roles[role], role, contents) for role in ANGLES if roles[role]}
        for pair in (("theta", "phi"), ("azimuth", "elevation"), ("u", "v")):
            if guessed.keys() >= set(pair):
                guessed = {role: guessed[role] for role in pair}
        if not guessed:
            raise contents.error(f"{_lost('angles', contents)} Name them with theta and phi under [array.options].")
    angles = [name for role in ANGLES if isinstance(name := given.get(role, guessed.get(role)), str)]
    home = angles[0].rpartition("/")[0] if angles and not contents.line else ""
    for role in ("frequency", "port"):
        if role not in given and (names := _nearest(roles[role], home)):
            guessed[role] = _only(names, role, contents)
    if not given.keys() & set(FIELDS):
        taken = {
            *angles,
            *(name for names in roles.values() for name in names),
            given.get("port"),
            given.get("frequency"),
        }
        size = max(
            (np.prod(contents.variables[name].shape) for name in angles if name in contents.variables), default=1
        )
        names = [
            name
            for name, variable in contents.variables.items()
            if contents.named
            and name not in taken
            and variable.kind != "text"
            and np.prod(variable.shape) % max(size, 1) == 0
        ]
        guessed |= _fields(
            _nearest(names, home), contents, {name.rpartition("/")[2] for name in roles["theta"]} - set(angles)
        )
    return guessed


def _lost(what: str, contents: Contents) -> str:
    return f"its names ({contents.listing()}) do not show which are the {what}."


def _only(names: list[str], role: str, contents: Contents) -> str:
    if role == "theta" and len(names) > 1:  # a bare "angle" beside θ is a phase
        names = [name for name in names if not set(tokens(name)) & {"angle", "ang"} or "theta" in tokens(name)] or names
    if len(names) > 1:
        raise contents.error(f'both "{names[0]}" and "{names[1]}" may be the {role}. Choose with the option `{role}`.')
    return names[0]


def _nearest(names: Iterable[str], home: str) -> list[str]:
    """Those in the same structure or group as the angles, if there are any."""
    names = list(names)
    return [name for name in names if home and name.rpartition("/")[0] == home] or names


def _fields(names: list[str], contents: Contents, phases: set[str]) -> dict[str, Any]:
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in [*names, *(each for each in phases if each in contents.variables)]:
        variable = contents.variables[name]
        words = tokens(name if contents.line else f"[{name.rpartition('/')[2]}]") + tokens(variable.unit)
        if not contents.line and len(words) == 1 and words[0] in _PARTS:  # as in Etheta/real
            words = tokens(f"[{name}]")
        components = {_COMPONENTS[word] for word in words if word in _COMPONENTS}
        if len(components) <= 1 and (part := _part(name, words, variable)):
            found[next(iter(components), "field")][part].append(name)
    fields = {key: entry for key, parts in found.items() if (entry := _entry(parts, contents))}
    for pair in (FIELDS[0:2], FIELDS[2:4], FIELDS[4:6]):
        if fields.keys() >= set(pair):
            return {key: fields[key] for key in pair}
    phased = {key: entry for key, entry in fields.items() if isinstance(entry, str) or len(entry) > 1}
    if len(fields := phased or fields) != 1:
        example = 'e_theta = { real = "re", imag = "im" }'
        raise contents.error(f"{_lost('fields', contents)} Name them under [array.options], as in {example}.")
    return fields


def _part(name: str, words: list[str], variable: Variable) -> str | None:
    if variable.kind == "complex":
        return "complex"
    parts = {_PARTS[word] for word in words if word in _PARTS}
    if not parts and len(letters := [word for word in words if not word.isdigit()]) == 1:
        parts = {"i": {"real"}, "q": {"imag"}}.get(letters[0], set())
    if "phase" in parts or (not parts and set(words) & _ANGLE_UNITS.keys()):
        return "phase"
    if any(word.startswith("db") for word in words):
        return "db"
    if len(parts) > 1:
        parts -= {"power"}
    return parts.pop() if len(parts) == 1 else None


def _entry(parts: dict[str, list[str]], contents: Contents) -> str | dict[str, str] | None:
    """One component's names, with * where they differ from port to port."""
    if parts["complex"]:
        return _pattern(parts["complex"], contents)
    if parts["real"] and parts["imag"]:
        return {part: _pattern(parts[part], contents) for part in ("real", "imag")}
    if lone := parts["real"] or parts["imag"]:
        raise contents.error(f'"{lone[0]}" has no {"imaginary" if parts["real"] else "real"} part beside it.')
    if (size := next((part for part in ("db", "magnitude", "power") if parts[part]), None)) is None:
        return None
    pattern = _pattern(parts[size], contents)
    if size != "db" and any(np.any(contents.variables[name].values < 0) for name in parts[size]):
        size = "db"
    elif size == "power" and not any("lin" in word for word in tokens(pattern)):
        choices = f'{{ db = "{pattern}" }} or {{ power = "{pattern}" }}'
        raise contents.error(
            f'"{parts[size][0]}" may be in dB or not. Say which under [array.options], with {choices}.'
        )
    if not parts["phase"]:
        return {size: pattern}
    phases, first = _pattern(parts["phase"], contents), parts["phase"][0]
    if (unit := angle_unit(first, contents.variables[first])) is None:
        values = np.concatenate([contents.variables[name].values.ravel() for name in parts["phase"]])
        values = values[np.isfinite(values)]
        unit = "deg" if np.any(np.abs(values) > 6.3) else "rad" if values.size and np.ptp(values) > 5.5 else None
        if unit == "deg" and np.mean(np.abs(values) > 3.2) < 0.5:  # unwrapped radians look like this too
            unit = None
    if unit is None:
        choices = f'phase_deg = "{phases}" or phase_rad = "{phases}"'
        raise contents.error(
            f'"{first}" may be in degrees or radians. Say which under [array.options], with {choices}.'
        )
    return {size: pattern, f"phase_{unit}": phases}


def _shared_start(names: list[str]) -> str:
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in columns)


def _pattern(names: list[str], contents: Contents) -> str:
    if len(names) == 1:
        return names[0]
    start = re.sub(r"[0-9]+$", "", _shared_start(names))
    end = re.sub(r"^[0-9]+", "", _shared_start([name[len(start) :][::-1] for name in names])[::-1])
    # Names that differ in more than a number may be two polarisations, such as H and V, and not two ports.
    if not all(name[len(start) : len(name) - len(end)].isdigit() for name in names):
        raise contents.error(
            f'"{names[0]}" and "{names[1]}" may be ports, polarisations or something else. Under [array.options], name'
            " the fields with e_theta and e_phi, or with field. A * in a name stands for the port."
        )
    return f"{start}*{end}"
