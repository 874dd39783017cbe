"""What the words in the name of a column or a variable mean."""

import re

from em_sparse.plugin import unit_size

ANGLES = ("theta", "phi", "azimuth", "elevation", "u", "v")
SYSTEMS = (
    ("e_theta", "e_phi"),
    ("e_elevation", "e_azimuth"),
    ("e_x", "e_y", "e_z"),
    ("e_x", "e_y"),
    ("e_rhcp", "e_lhcp"),
)
FIELDS = (*dict.fromkeys(key for system in SYSTEMS for key in system), "field")
GAINS = {"gain", "directivity", "dir"}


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
    port="port ports element elements elem antenna ant channel ch name names exc excitation",
)
COMPONENTS = _words(
    e_theta="theta th etheta eth et gtheta ftheta",
    e_phi="phi ephi eph ep gphi fphi",
    e_x="co copol copolar eco",
    e_y="cross crosspol crosspolar xpol cx ecross ecx",
    e_rhcp="rhcp rhc erhcp",
    e_lhcp="lhcp lhc elhcp",
)
# "el" is also an element, and "x" a cross-polar level, so these are components only as a whole set.
CARTESIAN = _words(e_x="x ex", e_y="y ey", e_z="z ez")
HORIZON = _words(
    e_azimuth="az azi azim azimuth eaz eazi eazim eazimuth", e_elevation="el ele elev elevation eel eelev eelevation"
)
PARTS = _words(
    real="re real",
    imag="im imag imaginary",
    phase="phase pha phs ang arg angle",
    magnitude="mag magnitude amp ampl amplitude abs",
    power="gain power directivity dir level",
)
_ANGLE_UNITS = _words(deg="deg degs degree degrees", rad="rad rads radian radians")
_FILLER = {"range", "list", "grid", "vec", "vector", "axis", "values", "in", "index", "idx", "id", "no", "nr", "number"}
_TOKEN = re.compile(r"[kKmMgGtT]?[hH][zZ](?![a-z])|d[bB][iIm]?c?(?![a-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")
_VOLTS = re.compile(r"[\[(]\s*([a-zµμ]? ?v)(?:/m)?\s*[\])]", re.IGNORECASE)


def tokens(name: str) -> list[str]:
    name = name.rpartition("/")[2] if "[" not in name and "(" not in name else name
    for sign, word in (("θ", "theta"), ("Θ", "theta"), ("φ", "phi"), ("ϕ", "phi"), ("Φ", "phi"), ("°", "deg")):
        name = name.replace(sign, f" {word} ")
    name = re.sub(r"(?<![A-Za-z])[xX][-_ ]?[pP]ol(?![a-z])", "xpol", name[:200])
    name = re.sub(r"(?<![A-Za-z])rE(?=[A-Z])", "E ", name)  # r times E, which is no real part
    return [token.lower() for token in _TOKEN.findall(name)]


def meanings(words: list[str], vocabulary: dict[str, str]) -> set[str]:
    return {vocabulary[word] for word in words if word in vocabulary}


def angle_unit(name: str, unit: str) -> str | None:
    return next((_ANGLE_UNITS[word] for word in tokens(f"[{name} {unit}]") if word in _ANGLE_UNITS), None)


def frequency_unit(name: str, unit: str) -> str | None:
    return next((word for word in tokens(f"[{name} {unit}]") if unit_size(word, "Hz")), None)


def volts(name: str) -> float | None:
    """The size of the unit in a title such as "re [mV]"."""
    match = _VOLTS.search(name)
    return unit_size(match[1].replace(" ", ""), "V") if match else None


def axis_role(name: str) -> str | None:
    """Which angle, or frequency, or port, a name stands for."""
    words = [w for w in tokens(name) if w not in _FILLER and w not in _ANGLE_UNITS and not unit_size(w, "Hz")]
    words = [word for word in words if word not in ("angle", "angles", "name", "names")] or words
    return _AXES.get(words[0]) if len(words) == 1 else None


def part_of(words: list[str]) -> str | None:
    """Which part of a complex field these words name: real, imag, phase, db, magnitude or power."""
    parts = meanings(words, PARTS)
    if not parts and len(letters := [word for word in words if not word.isdigit()]) == 1:
        parts = {"i": {"real"}, "q": {"imag"}}.get(letters[0], set())
    if "phase" in parts or (not parts and set(words) & _ANGLE_UNITS.keys()):
        return "phase"
    if any(word.startswith("db") for word in words):
        return "db"
    if parts == {"magnitude", "power"} and "level" not in words:  # the magnitude of a gain is a gain
        return "power"
    if len(parts) > 1:
        parts -= {"power"}
    return parts.pop() if len(parts) == 1 else None
