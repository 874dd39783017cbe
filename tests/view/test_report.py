"""The pages in a real browser that has no network."""

import base64
import hashlib
import io
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image

import em_sparse as em
from em_sparse.view.scene import web
from tests.conftest import need
from tests.support import ROOT, dipole_array, line, run
from tests.view.conftest import NAMES

FLAGS = ["headless", "window-size=1100,1300", "use-angle=swiftshader", "enable-unsafe-swiftshader", "no-first-run"]
FLAGS += [f"disable-{name}" for name in ("quic", "background-networking", "component-update", "sync", "dev-shm-usage")]
FLAGS += [
    "host-resolver-rules=MAP * ~NOTFOUND",
    *(["no-sandbox"] if hasattr(os, "geteuid") and not os.geteuid() else []),
]


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(program and driver, "the Debian packages chromium and chromium-driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in FLAGS:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        browser.implicitly_wait(60)
        yield browser


@pytest.fixture
def page(browser):
    """Opens a file. Afterwards, the console must hold no error."""

    def visit(path, frame=None):
        browser.get(path.as_uri())
        if frame is not None:
            browser.switch_to.frame(frame)
        find(browser, "#scene[data-ready]")
        return browser

    yield visit
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


def find(browser, selector):
    return browser.find_element("css selector", selector)


def canvas(browser, number=-1):
    script = """const [number, done] = arguments;
        requestAnimationFrame(() => done([...document.querySelectorAll("canvas")].at(number).toDataURL()))"""
    data = base64.b64decode(browser.execute_async_script(script, number).partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB"), int)


def changed(before, after):
    return (np.abs(before - after).max(axis=2) > 30).mean()


def mouse(browser):
    from selenium.webdriver import ActionChains

    return ActionChains(browser, duration=0)


def test_the_report_opens_on_the_verdict_and_its_scene_can_be_worked(page, saved, square):
    browser, summary = page(saved / "report.html"), square.summary
    assert find(browser, "body").text.startswith("Met: 16 of 16")
    assert f"{summary['realized_gain_dbi']:.2f} dBi" in find(browser, ".tiles").text
    assert all(warning in find(browser, ".remarks").text for warning in summary["warnings"])
    assert browser.execute_script(
        "return document.images.length > 6 && [...document.images].every(i => i.naturalWidth)"
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0

    layout, first = canvas(browser, 0), canvas(browser)
    assert changed(layout, 255) > 0.01
    assert changed(first, 255) > 0.05
    mouse(browser).click_and_hold(find(browser, "figure:last-of-type canvas")).move_by_offset(
        70, 30
    ).release().perform()
    assert changed(layout, canvas(browser, 0)) > 0.01
    assert changed(first, last := canvas(browser)) > 0.03
    for control, key, title in (
        (".picture", "Beam 2", "Beam 2.*co-polar"),
        (".field", "cross", "Beam 2.*cross"),
        (".range", "\ue010", ""),
    ):
        find(browser, control).send_keys(key)  # the last is End
        assert re.match(title, find(browser, "figure:last-of-type h3").text)
        assert changed(last, last := canvas(browser)) > 0.02


def test_the_browser_draws_the_beam_where_it_points(page, tmp_path):
    # Seen from above, with x down the screen and y to the right, a beam at φ = 90° lies to the right.
    beam = em.Beam(theta=90, phi=90)
    endfire = em.Group(shape="points", points=line(16, 2.5)[:, [1, 0, 2]])
    design = em.synthesize([endfire], em.Problem(unit="wavelength", beams=[beam], goal=em.Goal(maximize="gain")))
    browser = page(design.show(tmp_path / "scene.html"))
    turn = round(np.radians(40) * 120)  # it opens 50° round from the beam, and turns a radian in 120 pixels
    mouse(browser).click_and_hold(find(browser, "canvas")).move_by_offset(turn, 200).release().perform()
    pixels = canvas(browser)
    rows, columns = np.nonzero(np.ptp(pixels, axis=2) > 40)
    peak = (pixels[rows, columns, 0] > pixels[rows, columns, 1]) & (pixels[rows, columns, 2] < 60)  # yellow
    assert columns[peak].mean() > np.percentile(columns, 75)
    assert rows[peak].mean() == pytest.approx(rows.mean(), abs=0.01 * len(pixels))


def test_names_that_hold_markup_stay_text(page, saved, square):
    browser = page(saved / "report.html")
    assert (
        browser.execute_script(
            "return [...document.querySelectorAll('.numbers td:nth-child(2)')].map(c => c.textContent)"
        )
        == 2 * NAMES
    )
    assert browser.execute_script("return document.scripts.length") == 2
    # Click all over the layout: each element answers with its own name and amplitude.
    script = """const canvas = document.querySelector("canvas"), done = arguments[0], found = new Set();
        canvas.setPointerCapture = () => {}, window.requestAnimationFrame = (draw) => { window.pending = draw; };
        WebGL2RenderingContext.prototype.drawElements = WebGL2RenderingContext.prototype.clear = () => {};
        for (let x = 0; x < canvas.clientWidth; x += 22) for (let y = 0; y < canvas.clientWidth; y += 22) {
          canvas.onpointerdown({}), canvas.onpointerup({ offsetX: x, offsetY: y }), window.pending();
          found.add(document.querySelector(".readout").textContent);
        }
        done([...found]);"""
    readouts, beam = browser.execute_async_script(script), int(find(browser, ".picture").get_property("value"))
    for name, wave in zip(NAMES, square.excitations[beam], strict=True):
        assert any(text.startswith(f"Port {name} at ") and f"{abs(wave):.4f} √W" in text for text in readouts), name


def test_an_array_and_a_design_show_themselves_in_a_notebook(page, square, tmp_path):
    for shown, title in ((square, "Beam 1"), (square.array, f"Port {NAMES[0]}")):
        (tmp_path / "cell.html").write_text(f'<meta charset="utf-8">{shown._repr_html_()}', encoding="utf-8")
        browser = page(tmp_path / "cell.html", frame=0)
        assert find(browser, "figure:last-of-type h3").text.startswith(title)
        assert changed(canvas(browser), 255) > 0.03


def test_the_report_holds_what_reproduces_it(tmp_path):
    spec = tmp_path / "a&b.toml"
    text = (ROOT / "examples/cylinder.toml").read_text(encoding="utf-8").replace("../data", (ROOT / "data").as_posix())
    spec.write_text(text.replace('minimize = "elements"', 'maximize = "gain"  # <i>'), encoding="utf-8")
    assert run("synth", spec, "-o", tmp_path / "out", "--seed", 17).returncode == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert f"{hashlib.sha256(spec.read_bytes()).hexdigest()}  a&amp;b.toml" in page
    assert hashlib.sha256((ROOT / "data/cylinder.h5").read_bytes()).hexdigest() in page
    for part in ("# &lt;i&gt;", "seed 17", em.__version__, "excitations-nec.nec", 'alt="Active reflection"'):
        assert part in page


def test_a_page_leaves_out_what_does_not_fit_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(web, "_BUDGET_BYTES", 1)
    page = em.show(dipole_array(line(5)), tmp_path / "scene.html", port=3).read_text(encoding="utf-8")
    assert "4 more did not fit" in page
