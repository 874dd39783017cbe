import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import em_sparse
from em_sparse.view import wording
from em_sparse.view.comparison import plot_comparison
from em_sparse.view.style import new_axes, picture_bytes
from tests.support import ROOT, chebyshev_db, dipole_array, line, problem, unit_vectors


def test_the_cut_shows_the_chebyshev_pattern_under_its_mask():
    wanted = problem("sidelobes", {"v": 0, "uv_radius": (0.3, 1), "floating": True})
    ax = em_sparse.synthesize(dipole_array(line(10)), wanted).plot(ax=Figure().add_subplot())
    curves = {curve.get_label(): curve.get_xydata().T for curve in ax.lines}
    theta, level = curves["co-polar"]
    masked = np.isfinite(curves["co-polar mask"][1])
    assert level[theta == 0] == pytest.approx(0, abs=1e-9)
    assert level[masked].max() == pytest.approx(chebyshev_db(10, 0.3), abs=0.01)
    assert curves["co-polar mask"][1][masked] == pytest.approx(chebyshev_db(10, 0.3), abs=0.01)
    assert np.abs(theta[masked])[[0, -1]] == pytest.approx(90)


def draw(design, kind, **keywords):
    return design.plot(kind, Figure().add_subplot(projection="polar" if kind == "polar" else None), **keywords)


def curve(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label)).get_xydata().T


@pytest.fixture(scope="module")
def coupled():
    array = em_sparse.load(ROOT / "data/cylinder.h5", touchstone=ROOT / "data/cylinder.s30p")
    mask = {"theta": 90, "phi": (25, 335), "upper_db": -15}
    return em_sparse.synthesize(
        array, problem("elements", mask, theta=90, polarization="theta", unit="mm"), time_limit=1
    )


@pytest.mark.parametrize("kind", ["cut", "polar"])
def test_a_cut_shows_the_verified_margin_and_marks_only_what_is_missed(missed, kind):
    ax = draw(missed, kind)
    level, mask, marked = (curve(ax, label)[1] for label in ("co-polar", "co-polar mask", "mask missed"))
    assert np.nanmin(mask - level) == pytest.approx(missed.summary["margin_db"], abs=0.01)
    assert curve(ax, "tightest")[1] == pytest.approx(-40 - missed.summary["margin_db"])
    assert np.array_equal(np.isfinite(marked), level > mask + 0.005)
    assert np.ptp(curve(ax, "co-polar")[0]) == pytest.approx(np.pi if kind == "polar" else 180)


def test_sloped_point_and_axial_ratio_masks_are_drawn_at_their_levels():
    crossed = [
        em_sparse.Group(shape="line", length=3, count=7, element="dipole", x_axis=x) for x in ((1, 0, 0), (0, 1, 0))
    ]
    masks = [{"v": 0, "u": (0.4, 0.9), "upper_db": (-15, -25)}, {"theta": 41.2345, "phi": 180, "upper_db": -50}]
    wanted = problem("gain", *masks, {"off_beam": (0, 10), "axial_ratio_db": 1}, polarization="rhcp", unit="wavelength")
    design = em_sparse.synthesize(crossed, wanted)
    ax = draw(design, "cut", phi_deg=0)
    theta, mask = curve(ax, "co-polar mask")
    sloped = np.isfinite(mask) & (theta > 0)
    assert mask[sloped] == pytest.approx(-15 - 20 * (np.sin(np.radians(theta[sloped])) - 0.4))
    assert np.array([theta, mask])[:, np.isfinite(mask) & (theta < 0)].ravel() == pytest.approx([-41.2345, -50])
    near = np.abs(theta) <= 10
    assert (curve(ax, "cross-polar mask") - curve(ax, "co-polar"))[1, near] == pytest.approx(-24.81, abs=0.01)
    assert 0 < curve(draw(design, "axial-ratio", phi_deg=0), "axial ratio")[1, near].max() < 1.001


def test_a_chosen_cut_shows_both_components_of_the_chosen_beam(square):
    ax = draw(square, "cut", beam=2, theta_deg=35)
    phi = curve(ax, "co-polar")[0]
    for label, field in zip(("co-polar", "cross-polar"), square.field(35, phi, beam=2), strict=True):
        assert 10 ** (curve(ax, label)[1] / 20) == pytest.approx(
            abs(field / square.field(20, 200, beam=2)[0]), abs=1e-9
        )


@pytest.mark.parametrize(("kind", "beam_at"), [("uv", unit_vectors(20, 200)[:2]), ("theta-phi", (200, 20))])
def test_a_map_is_brightest_at_the_beam_and_the_right_way_round(square, kind, beam_at):
    ax = draw(square, kind, beam=2)
    assert curve(ax, "beam")[:, 0] == pytest.approx(beam_at)
    for artist in [*ax.lines]:
        artist.remove()
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    pixels, image = np.asarray(canvas.buffer_rgba())[::-1], ax.images[0]
    for theta, phi in ((20, 200), (30, 250), (10, 120), (40, 190)):
        x, y = ax.transData.transform(unit_vectors(theta, phi)[:2] if kind == "uv" else (phi, theta)).astype(int)
        level_db = 20 * np.log10(abs(square.field(theta, phi, beam=2)[0] / square.field(20, 200, beam=2)[0]))
        assert pixels[y, x] / 255 == pytest.approx(image.to_rgba(level_db), abs=0.08)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_map_of_partial_data_shows_them_in_one_piece():
    array = dipole_array(line(3), moment=(0, 0, 1), theta=np.arange(60, 121, 5), phi=np.arange(70, 261, 5))
    design = em_sparse.synthesize(array, problem("gain", theta=90, phi=80, polarization="theta"))
    ax = design.plot("theta-phi", new_axes())
    picture_bytes(ax, "png", 50)
    assert [*ax.get_xlim(), *ax.get_ylim()] == pytest.approx([70, 260, 120, 60])


def test_the_port_plots_show_what_the_result_files_hold(coupled):
    waves, summary = coupled.excitations[0], coupled.summary
    driven = waves != 0
    bars, phases = (ax := draw(coupled, "excitations")).patches, ax.figure.axes[1].lines[0].get_ydata()
    amplitudes = 10 ** (np.array([bar.get_y() + bar.get_height() for bar in bars]) / 20) * np.abs(waves).max()
    assert amplitudes * np.exp(1j * np.radians(phases)) == pytest.approx(waves[driven])
    assert [label.get_text() for label in ax.get_xticklabels()] == list(summary["beams"][0]["active_reflection_db"])

    reflections = np.hypot(*curve(draw(coupled, "smith"), "in this beam"))
    assert 20 * np.log10(reflections) == pytest.approx(list(summary["beams"][0]["active_reflection_db"].values()))
    assert np.asarray(draw(coupled, "coupling").images[0].get_array()) == pytest.approx(coupled.array.network.s_db[0])

    idle, chosen = (np.asarray(each.get_offsets()) for each in draw(coupled, "layout", plane="yz").collections)
    assert idle == pytest.approx(1e3 * coupled.array.positions[~driven, 1:])
    assert chosen[0] == pytest.approx(1e3 * coupled.array.positions[np.argmax(np.abs(waves)), 1:])
    assert len(chosen) == coupled.elements
    assert curve(draw(coupled, "convergence"), "elements")[1][[0, -1]].tolist() == [30, coupled.elements]


def test_the_yield_plot_holds_every_trial_and_the_share_that_is_met():
    errors = em_sparse.Errors(amplitude_db=0.5, phase_deg=3, trials=2000)
    mask = {"v": 0, "uv_radius": (0.35, 1), "upper_db": -22}
    design = em_sparse.synthesize(dipole_array(line(8)), problem("elements", mask, errors=errors), time_limit=1)
    shares, edges, _ = draw(design, "yield").patches[0].get_data()
    assert shares.sum() == pytest.approx(100)
    assert shares[edges[:-1] >= 0].sum() <= 100 * design.summary["yield"]["share"] <= shares[edges[1:] > 0].sum()


def test_with_floating_masks_alone_the_spread_is_that_of_the_side_lobes():
    mask, errors = {"v": 0, "uv_radius": (0.3, 1), "floating": True}, em_sparse.Errors(phase_deg=3, trials=500)
    design = em_sparse.synthesize(dipole_array(line(8)), problem("sidelobes", mask, errors=errors))
    assert curve(draw(design, "yield"), "with no errors")[0] == pytest.approx(chebyshev_db(8, 0.3), abs=0.01)
    assert wording.remarks(design.summary)[0].startswith("With random errors, the side lobes stay under")
    assert wording.loss_rows(design.summary)[0][1:] == ["Side lobes", "Gain lost"]


def test_a_comparison_keeps_every_simulated_sample():
    angles, others = np.linspace(0, 90, 91), np.linspace(0, 90, 901)
    ax = plot_comparison(
        Figure().add_subplot(), angles, {"co": -angles}, {"co": 2 - others}, simulated_angles_deg=others
    )
    assert curve(ax, "co-polar, predicted") == pytest.approx(np.array([angles, -angles]))
    assert curve(ax, "co-polar, simulated") == pytest.approx(np.array([others, 2 - others]))
    assert ax.get_ylim()[1] > 2


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        ("smit", {}, 'Did you mean "smith"'),
        ("smith", {}, "needs S-parameters"),
        ("axial-ratio", {}, "rhcp"),
        ("near-field", {}, "no mask at near-field points"),
        ("cut", {"beam": 3}, "no beam 3"),
        ("cut", {"theta_deg": 1, "phi_deg": 1}, "not both"),
        ("uv", {"field": "x"}, 'no "x" component'),
        ("uv", {"range_db": -40}, "between 1 and 200"),
        ("layout", {"plane": "xx"}, "no plane"),
    ],
)
def test_a_plot_that_cannot_be_made_says_why(square, kind, keywords, message):
    with pytest.raises(em_sparse.InputError, match=message):
        draw(square, kind, **keywords)
