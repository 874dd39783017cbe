"""A combined far field, exported after each of the usual mistakes."""

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.results.verifying import verify
from tests.support import dipole, dipole_array, line, problem, run, volts, write_ffd

POSITIONS = line(12) + np.outer(np.sin(np.arange(12) ** 2), [0.008, 0.01, 0.01])


@pytest.fixture(scope="module")
def design():
    masks = ({"v": 0, "u": span, "upper_db": -18} for span in ([-1, 0.1], [0.58, 1]))
    return em_sparse.synthesize(dipole_array(POSITIONS), problem("gain", *masks, theta=20))


def exported(folder, waves, positions=POSITIONS, change=lambda field: field, **grid):
    def field(theta, phi):
        total = sum(a * dipole(theta, phi, (0, 1, 0), at) for a, at in zip(waves, positions, strict=True))
        return change(volts(total, 1))

    return write_ffd(folder / "all.ffd", field, **({"theta": (0, 180, 61), "phi": (0, 360, 37)} | grid))


def test_the_right_field_is_confirmed_at_any_level_and_phase(design, tmp_path):
    found = verify(design._solution, exported(tmp_path, design.excitations[0] * 3j))
    assert found.met and found.difference_db < -70 and found.beams[0].cause is None
    assert all(0 <= mask.margin_db - mask.predicted_margin_db + 1e-3 < 1 for mask in found.beams[0].masks)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (np.conj, "phases are conjugated"),
        (lambda a: a * abs(a), "Power was taken for amplitude"),
        (lambda a: a / np.sqrt(abs(a)), "Amplitude was taken for power"),
        (lambda a: abs(a) * np.exp(1j * np.angle(a, deg=True)), "taken for radians"),
        (lambda a: a[[0, 1, 2, 7, 4, 5, 6, 3, 8, 9, 10, 11]], 'port order is wrong: ports "4", "8" got'),
        (lambda a: a[np.argsort([str(n + 1) for n in range(12)])], "port order is wrong"),
        (lambda a: a[np.random.default_rng(0).permutation(12)], "port order is wrong"),
        (lambda a: a * (np.arange(12) != 4), 'differ most at port "5"'),
    ],
)
def test_each_mistake_in_the_excitations_is_named(design, tmp_path, mistake, cause):
    assert cause in verify(design._solution, exported(tmp_path, mistake(design.excitations[0]))).beams[0].cause


@pytest.mark.parametrize(
    ("keywords", "cause", "met"),
    [
        ({"change": np.conj}, "field is conjugated", True),
        ({"positions": POSITIONS + 0.04}, "another origin", True),
        ({"positions": POSITIONS[:, [1, 0, 2]]}, "No excitation of these ports", False),
    ],
)
def test_a_field_of_another_convention_or_model_is_named(design, tmp_path, keywords, cause, met):
    found = verify(design._solution, exported(tmp_path, design.excitations[0], **keywords))
    assert cause in found.beams[0].cause and found.met == met


def test_a_mask_that_the_field_does_not_reach_is_said_to_be_unchecked(design, tmp_path):
    (beam,) = verify(design._solution, exported(tmp_path, design.excitations[0], theta=(0, 30, 31))).beams
    assert beam.masks[1].margin_db is None and "mask 2" in beam.warnings[-1]


def test_the_command_gives_status_1_for_a_missed_mask(design, tmp_path):
    design.save(tmp_path / "out", report=False)
    done = run("verify", tmp_path / "out", "--field", exported(tmp_path, design.excitations[0].conj()))
    assert done.returncode == 1 and "conjugated" in done.stdout and "is short by" in done.stderr
    with pytest.raises(InputError, match="--field"):
        verify(design._solution)
