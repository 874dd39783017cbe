"""Every pair of features is honoured, or refused by name. Each is measured here from the excitations alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pytest

import em_sparse as em
from tests.support import HERTZ, WAVELENGTH, dipole_array, line

COUNT, THETA, EDGE, LEVEL_DB = 12, 10, 0.42, -17
AIM = np.sin(np.radians(THETA))
BAND = (0.97 * HERTZ, HERTZ, 1.03 * HERTZ)
S = 0.1 * np.eye(COUNT) + 0.08j * (np.eye(COUNT, k=1) + np.eye(COUNT, k=-1))
SLACK_DB = 0.006


class Measured:
    """A design on the cut v = 0, where its elements are isotropic."""

    def __init__(self, design):
        self.design, self.names, self.waves = design, list(design.array.names), design.excitations
        self.driven = self.waves.any(axis=0)
        self.x = design.array.positions[:, 0] / WAVELENGTH
        self.aims = [np.sin(np.radians(beam.theta)) for beam in design.problem.beams]
        self.scales = [(beam.frequency or HERTZ) / HERTZ for beam in design.problem.beams]

    def field(self, beam, u, waves=None):
        waves = self.waves[beam] if waves is None else waves
        return np.abs(np.exp(2j * np.pi * self.scales[beam] * np.outer(u, self.x)) @ waves)

    def levels_db(self, offsets, waves=None):
        """(beam, direction, ...), at these offsets in u from each beam."""
        return np.array(
            [
                20 * np.log10(self.field(beam, np.clip(aim + offsets, -1, 1), waves) + 1e-15)
                - 20 * np.log10(self.level(beam, waves))
                for beam, aim in enumerate(self.aims)
            ]
        )

    def level(self, beam, waves):
        across = np.linspace(-EDGE, EDGE, 2001) * (self.design.problem.goal.maximize == "slope")
        return self.field(beam, self.aims[beam] + across, waves).max(axis=0)

    def lobes_db(self, waves=None):
        return self.levels_db(np.outer([-1, 1], np.linspace(EDGE, 1.3, 400)).ravel(), waves).max(axis=(0, 1))

    def port(self, name):
        return self.waves[:, self.names.index(name)] if name in self.names else np.zeros(len(self.waves))

    @property
    def attenuations_db(self):
        sizes = np.abs(self.waves[:, self.driven])
        return 20 * np.log10(sizes.max(axis=1, keepdims=True) / sizes)

    @property
    def turns(self):
        """Of the phase shifters, after the delays of any lines."""
        middle = self.waves[len(self.waves) // 2, self.driven]
        return np.angle(middle / middle[0]) / (2 * np.pi) + self.delayed * AIM * (self.x - self.x[self.driven][0])[self.driven]

    @property
    def delayed(self):
        return self.design.problem.band is not None and self.design.problem.band.excitations == "delay"

    def share_that_passes(self):
        noise = np.random.default_rng(5).normal(size=(2, len(self.x), 1500))
        gains = 10 ** (0.3 * noise[0] / 20) * np.exp(1j * np.radians(2) * noise[1])
        first = replace_beams(self, 0)
        return np.mean(first.lobes_db(self.waves[0, :, None] * gains) <= LEVEL_DB)


def replace_beams(measured, beam):
    other = Measured(measured.design)
    other.aims, other.scales = measured.aims[beam : beam + 1], measured.scales[beam : beam + 1]
    return other


def whole(values):
    return np.allclose(values, np.round(values), atol=1e-6)


def reflections_db(m):
    waves = m.waves.T
    return 20 * np.log10(np.abs((S @ waves)[m.driven] / waves[m.driven]))


def stages(m):
    return {step["stage"] for step in m.design.summary["history"]}


def band_is_tied(m):
    low, middle, _ = m.waves[:3, m.driven]
    turned = low / middle * np.exp(-2j * np.pi * 0.03 * AIM * m.x[m.driven] * m.delayed)
    return len(m.waves) % 3 == 0 and (len(m.waves) > 3 or np.allclose(turned, turned[0]))


@dataclass
class Feature:
    """`keys` go into the spec. `word` is how a refusal names it. Features of one `kind` exclude each other."""

    word: str
    keys: dict
    holds: Callable
    kind: str = ""
    masks: list = field(default_factory=list)


def goal(word, holds, **keys):
    return Feature(word, {"goal": keys}, holds, "goal")


def limit(name, value, holds):
    return Feature(name, {"limits": {name: value}}, holds)


FEATURES = {
    "fewest": goal("elements", lambda m: m.driven.sum() < COUNT, minimize="elements"),
    "irls": goal("irls", lambda m: "irls" in stages(m), minimize="elements", method="irls"),
    "l1": goal("reweighted-l1", lambda m: "reweighted-l1" in stages(m), minimize="elements", method="reweighted-l1"),
    "aperture": goal("aperture", lambda m: np.ptp(m.x[m.driven]) < 5.4, minimize="aperture"),
    "sidelobes": goal(
        "sidelobes", lambda m: m.lobes_db() <= m.design.summary["sidelobe_db"] + 1e-3 < LEVEL_DB, minimize="sidelobes"
    ),
    "gain": goal("gain", lambda m: m.field(0, m.aims[:1]) ** 2 > 0.8 * m.driven.sum(), maximize="gain"),
    "directivity": goal("directivity", lambda m: m.design.summary["directivity_dbi"] > 9.5, maximize="directivity"),
    "slope": goal("slope|difference", lambda m: m.levels_db(np.zeros(1)).max() < -50, maximize="slope"),
    "second goal": Feature(
        "then_maximize", {"goal": {"then_maximize": "directivity"}}, lambda m: m.design.summary["directivity_dbi"] > 5
    ),
    "move": Feature(
        "move",
        {"goal": {"move": True}},
        lambda m: not whole(2 * m.x[m.driven] + 0.5) or any("has moved" in each for each in m.design.summary["warnings"]),
    ),
    "norm": limit("excitation_norm_db", 0.8, lambda m: m.design.summary["beams"][0]["excitation_norm_db"] <= 0.805),
    "spacing": limit("min_spacing", 0.55, lambda m: np.diff(np.sort(m.x[m.driven])).min() >= 0.55 - 1e-6),
    "reflection": limit("active_reflection_db", -13.3, lambda m: reflections_db(m).max() <= -13.3 + SLACK_DB),
    "port power": limit("port_power", 0.17, lambda m: np.abs(m.waves).max() ** 2 <= 0.17 * 1.0015),
    "range": limit("dynamic_range_db", 6, lambda m: m.attenuations_db.max() <= 6 + SLACK_DB),
    "phase steps": limit("phase_bits", 5, lambda m: whole(32 * m.turns)),
    "amplitude steps": limit("amplitude_step_db", 1, lambda m: whole(m.attenuations_db)),
    "lower bound": Feature(
        "upper bounds only",
        {},
        lambda m: m.levels_db(np.linspace(-0.09, 0.09, 41)).min() >= -3 - SLACK_DB,
        masks=[{"v": 0, "uv_radius": (0, 0.09), "lower_db": -3}],
    ),
    "notch": Feature(
        "mask",
        {},
        lambda m: m.levels_db(np.outer([-1, 1], np.linspace(0.6, 0.63, 9)).ravel()).max() <= -24 + SLACK_DB,
        masks=[{"v": 0, "uv_radius": (0.6, 0.63), "upper_db": -24}],
    ),
    "scan": Feature("scan", {"scan": {"theta": (0, THETA), "step": THETA}}, lambda m: len(set(m.aims)) == 2),
    "shared band": Feature("band", {"band": {"frequencies": BAND, "excitations": "shared"}}, band_is_tied, "band"),
    "delay lines": Feature("band", {"band": {"frequencies": BAND, "excitations": "delay"}}, band_is_tied, "band"),
    "tied ports": Feature(
        "ports", {"ports": {"elements": [{"ports": ["6", "7"], "phases": [0, -33.75]}]}},
        lambda m: np.allclose(m.port("7"), m.port("6") * np.exp(-1j * np.radians(33.75))),
    ),
    "kept port": Feature("keep", {"ports": {"keep": ["3"]}}, lambda m: m.port("3").all()),
    "excluded port": Feature("exclude", {"ports": {"exclude": ["12"]}}, lambda m: not m.port("12").any()),
    "yield": Feature(
        "errors|yield",
        {"errors": {"amplitude_db": 0.3, "phase_deg": 2, "yield": 0.9, "trials": 1000}},
        lambda m: m.share_that_passes() >= 0.88,
    ),
    "own constraint": Feature("constraints of your own", {}, lambda m: np.allclose(abs(m.port("4")), 0.8 * abs(m.port("5")), atol=2e-4)),
}
PAIRS = [
    pair for pair in combinations(FEATURES, 2) if not FEATURES[pair[0]].kind or len({FEATURES[each].kind for each in pair}) == 2
]


def designed(names):
    keys, masks = {"goal": {"effort": 0.05}}, [{"v": 0, "uv_radius": (EDGE, 2), "upper_db": LEVEL_DB}]
    for feature in (FEATURES[name] for name in names):
        masks += feature.masks
        keys |= {table: keys.get(table, {}) | own for table, own in feature.keys.items()}
    if not {"minimize", "maximize"} & keys["goal"].keys():
        keys["goal"]["minimize"] = "elements"
    if "sidelobes" in names:
        masks.append({"v": 0, "uv_radius": (EDGE, 2), "floating": True})
    beam = {"scan": keys.pop("scan")} if "scan" in keys else {"theta": THETA, "phi": 0}
    keys |= {"unit": "wavelength", "frequency": HERTZ, "polarization": "ludwig3-y", "beam": [beam | {"mask": masks}]}
    array = [em.Group(shape="line", length=5.5, count=COUNT)]
    if "reflection" in names:
        each = [dipole_array(line(COUNT) * hertz / HERTZ) for hertz in BAND]
        patterns = np.concatenate([one.patterns for one in each])
        array = replace(each[1], patterns=patterns, frequencies_hz=BAND, s=np.array([S] * 3))
    own = (lambda w: [w[3] == 0.8 * np.exp(2j * np.pi * 3 / 32) * w[4]]) if "own constraint" in names else None
    return em.synthesize(array, em.Problem(**keys), constraints=own)


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_a_pair_of_features(pair, use_engine):
    use_engine(np.random.default_rng(PAIRS.index(pair)).choice(["cone", "first-order"]))
    try:
        design = designed(pair)
    except ValueError as error:
        assert any(word in str(error) for name in pair for word in FEATURES[name].word.split("|")), error
        print("REFUSED", pair, str(error)[:200])
        return
    measured = Measured(design)
    assert design.met, design.summary["shortfalls"]
    assert measured.lobes_db() <= LEVEL_DB + SLACK_DB
    for name in pair:
        assert FEATURES[name].holds(measured), name
