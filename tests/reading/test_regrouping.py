"""One array, with its files and columns named and grouped as people do, is always that array, or is refused.

A plain way of naming must be read. One that could mean two things may be refused, with its cause.
"""

import random
import re
from itertools import product

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from tests import writers
from tests.support import HERTZ, volts, write_ffd
from tests.writers import antenna, polar, rows, save, sphere

SITES = np.array([(-0.04, 0.01, 0), (0.01, -0.02, 0.01), (0.05, 0.02, -0.01)])
BANDS = [(2.4e9, 5.8e9), (3e9, 6e9), (0.9e9, 1.8e9), (2.4e9, 2.45e9), (2e9, 3e9)]
PORTS = ["port{}", "Port {}", "p{}", "P{:02d}", "element_{}", "el{}", "ant-{}", "{}", "patch{}", "feed {}", "ch{}"]
PLAIN_FREQUENCIES = [
    lambda f: f"{f / 1e9:g}GHz",
    lambda f: f"{f / 1e9:.2f} GHz",
    lambda f: f"{f / 1e6:g}MHz",
    lambda f: f"{f / 1e6:g}mhz",
    lambda f: f"f={f / 1e9:g}GHz",
    lambda f: f"freq_{f / 1e6:g}_MHz",
    lambda f: f"({f / 1e9:g} GHz)",
    lambda f: f"{f / 1e9:g}GHz".replace(".", "p"),
]
DOUBTFUL_FREQUENCIES = [
    lambda f: f"{f / 1e9:g}GHz".replace(".", ","),
    lambda f: f"{f / 1e9:g}GHz".replace(".", "_"),
    lambda f: f"{f / 1e9:g}G",
    lambda f: f"f{f / 1e6:g}",
    lambda f: f"freq{f / 1e9:g}",
    lambda f: f"(f={f / 1e9:g})",
    lambda f: f"{f / 1e6:g}",
    lambda f: f"{f / 1e9:.2f}",
]
CUTS = ["phi{}", "Phi={}", "phi_{}", "Phi{}deg", "φ={}°", "Phi='{}deg'", "cut phi {}"]
DOUBTFUL_CUTS = ["cut{}", "{}deg", "{}"]
SUMS = ["sum", "combined", "all_ports", "total", "array", "1+2+3"]
CAUSES = "no sure unit|may be (frequencies|ports)|does not give phi|same name, in another folder"


def moved(port, hertz):
    """The site that gives the same pattern at the writers' own frequency."""
    return SITES[port] * hertz / HERTZ


def field_of(port, hertz, theta, phi):
    """The port None is all three driven at once."""
    weights = {0: 1, 1: 0.6j, 2: -0.8} if port is None else {port: 1}
    return sum(weight * antenna(theta, phi, moved(each, hertz)) for each, weight in weights.items())


def ffd(path, port, hertz):
    write_ffd(path, lambda t, p: volts(field_of(port, hertz, t, p), 1), (0, 180, 7), (0, 360, 13), (hertz,))


def bare_ffd(path, port, hertz):
    write_ffd(path, lambda t, p: volts(field_of(port, hertz, t, p), 1), (0, 180, 7), (0, 360, 13), ())


def report(path, port, hertz):
    theta, phi = sphere(30)
    head = "Phi [deg],Theta [deg],re(rETheta) [V],im(rETheta) [V],re(rEPhi) [V],im(rEPhi) [V]"
    save(path, head, rows(phi, theta, *volts(field_of(port, hertz, theta, phi), 1).T, separator=","))


def table(path, port, hertz):
    theta, phi = sphere(30)
    head = "theta,phi,Eth re,Eth im,Eph re,Eph im"
    save(path, head, rows(theta, phi, *field_of(port, hertz, theta, phi).T, separator=","))


def ffs(path, port, hertz):
    theta, phi = sphere(30)
    head = ["// a source", "3.0", "Farfield", "1", "0 0 0", "0 0 1", "1 0 0", "0.5", "0.5", "0.5", f"{hertz}", "13 7"]
    save(path, head, rows(phi, theta, *volts(field_of(port, hertz, theta, phi), 0.5).T))


def cst_ascii(path, port, hertz):
    grid = sphere(30, phi=(0, 330))
    writers.cst_ascii(path, 30, convert=lambda *_: volts(field_of(port, hertz, *grid), 0.5))


def ffe(path, port, hertz):
    save(path, writers.FFE_HEAD, writers.ffe_block(30, hertz=hertz, field=lambda t, p: field_of(port, hertz, t, p)))


def npz(path, port, hertz):
    theta, phi = np.arange(0, 181, 30), np.arange(0, 360, 30)
    field = field_of(port, hertz, theta[:, None], phi)
    np.savez(path, theta=theta, phi=phi, e_theta=field[..., 0], e_phi=field[..., 1])


WRITERS = {ffd: ".ffd", bare_ffd: ".ffd", report: ".csv", table: ".csv", ffs: ".ffs", cst_ascii: ".txt"}
WRITERS |= {ffe: ".ffe", npz: ".npz"}


def assert_same_or_refused(path, band, may_refuse, frequency=None):
    try:
        array = em_sparse.load(path, frequency=frequency)
    except InputError as error:
        assert may_refuse and re.search(CAUSES, error.cause) and error.file, error
        return
    assert (len(array), array.frequencies_hz) == (3, pytest.approx(band if frequency is None else [frequency]))
    theta, phi = np.meshgrid(np.degrees(array.grid.theta), np.degrees(array.grid.phi), indexing="ij")
    expected = [[field_of(port, hertz, theta, phi) for port in range(3)] for hertz in array.frequencies_hz]
    expected = np.moveaxis(expected, 1, -1)
    assert array.grid.known.all() and len(array.grid.phi) >= 4
    assert array.patterns / np.abs(array.patterns).max() == pytest.approx(expected / np.abs(expected).max(), abs=1e-6)


def naming(chance, *, cuts):
    """The words for a port, a frequency and a cut, in some order, and whether they leave a doubt."""
    doubtful = chance.choice(["", "", "frequency", "cut" * cuts])
    port, first = chance.choice(PORTS), chance.choice([0, 1, 1, 9])
    frequency = chance.choice(DOUBTFUL_FREQUENCIES if doubtful == "frequency" else PLAIN_FREQUENCIES)
    cut, total = chance.choice(DOUBTFUL_CUTS if doubtful == "cut" else CUTS), chance.choice(SUMS)
    order = chance.sample(range(2 + cuts), 2 + cuts)

    def words(number, hertz, phi=None):
        found = [total if number is None else port.format(number + first), frequency(hertz), cut.format(phi)]
        return [found[index] for index in order]

    return words, bool(doubtful)


def ports_and_perhaps_their_sum(chance):
    return [0, 1, 2, None][: chance.choice([3, 3, 4])]


def file_name(chance, count):
    """Joins some words into folders and a name."""
    marks = [chance.choice(["_", "_", " ", "-", "/"]) for _ in range(count - 1)]
    start = chance.choice(["", "", "eep_", "Array v2 ", "results/", "2024-05-17_"])
    end = chance.choice(["", "", "_farfield", "/farfield", " (final)"])
    return lambda words: start + "".join(map("".join, zip(words, [*marks, end], strict=True)))


def created(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@pytest.mark.parametrize("seed", range(64))
def test_a_file_for_each_port_and_frequency(tmp_path, seed):
    chance, write = random.Random(seed), list(WRITERS)[seed % len(WRITERS)]
    (words, doubtful), name, band = naming(chance, cuts=False), file_name(chance, 2), chance.choice(BANDS)
    for port, hertz in product(ports_and_perhaps_their_sum(chance), band):
        write(created(tmp_path / f"{name(words(port, hertz))}{WRITERS[write]}"), port, hertz)
    assert_same_or_refused(tmp_path, band, doubtful, chance.choice([None, *band]))


@pytest.mark.parametrize("seed", range(32))
def test_a_file_for_each_cut_and_perhaps_each_component(tmp_path, seed):
    chance, theta = random.Random(seed), np.arange(-180, 181, 15)
    components = chance.choice([[""], [""], ["Etheta", "Ephi"], ["E_theta", "E_phi"]])
    (words, doubtful), band = naming(chance, cuts=True), chance.choice(BANDS)
    name, cuts = file_name(chance, 2 + len(components)), chance.choice([(0, 90), (0, 45, 90, 135)])
    for port, hertz, phi in product(range(3), band, cuts):
        field, own = field_of(port, hertz, theta, phi).T, words(port, hertz, phi)
        if len(components) == 1:
            head = "theta,Eth re,Eth im,Eph re,Eph im"
            save(created(tmp_path / f"{name(own)}.csv"), head, rows(theta, *field, separator=","))
        for component, values in zip(components, field, strict=True) if len(components) == 2 else ():
            path = created(tmp_path / f"{name([*own, component])}.csv")
            save(path, "theta,re,im", rows(theta, values, separator=","))
    assert_same_or_refused(tmp_path, band, doubtful, chance.choice([None, *band]))


@pytest.mark.parametrize("seed", range(48))
def test_columns_for_each_port_frequency_and_cut(tmp_path, seed):
    chance, cuts = random.Random(seed), bool(seed % 2)
    (words, doubtful), band, mark = naming(chance, cuts=cuts), chance.choice(BANDS), chance.choice("_ ")
    parts, quantity_first = chance.choice([("re", "im"), ("mag", "phase [deg]")]), chance.random() < 0.5
    theta, phi = (np.arange(-180, 181, 15), None) if cuts else sphere(30)
    columns = {"Theta": theta} if cuts else {"Theta": theta, "Phi": phi}
    for port, hertz, cut in product(ports_and_perhaps_their_sum(chance), band, (0, 90) if cuts else [phi]):
        field, own = field_of(port, hertz, theta, cut), words(port, hertz, cut if cuts else None)
        values = polar(field) if parts[0] == "mag" else np.ascontiguousarray(field).view(float).T
        for quantity, column in zip(product(("Etheta", "Ephi"), parts), values, strict=True):
            columns[mark.join([*quantity, *own] if quantity_first else [*own, *quantity])] = column
    titles = chance.sample(list(columns), len(columns))
    path = save(tmp_path / "array.csv", ";".join(titles), rows(*map(columns.get, titles), separator=";"))
    assert_same_or_refused(path, band, doubtful, chance.choice([None, *band]))
