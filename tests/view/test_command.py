"""em-sparse view, with no display."""

import os
import sys

import numpy as np
import pytest
import pyvista
from PIL import Image
from typer.testing import CliRunner

import em_sparse as em
from em_sparse.cli.main import app
from em_sparse.view.scene import opengl
from tests.conftest import need
from tests.support import ROOT, contents, run

NO_SCREEN = {key: value for key, value in os.environ.items() if key not in ("DISPLAY", "WAYLAND_DISPLAY")}
linux = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux can the screen be taken away")


def view(*arguments):
    CliRunner().invoke(app, ["view", *map(str, arguments)], catch_exceptions=False)


@linux
def test_with_no_display_it_draws_off_screen_and_replaces_nothing(saved, tmp_path):
    need(opengl._window_class(), "there is no OpenGL (Debian package libosmesa6)")
    (tmp_path / "view.png").write_bytes(b"mine")
    done = run("view", saved, "--port", "$a_b^$", env=NO_SCREEN, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "Wrote view-2.png\n"), done.stderr
    assert done.stderr == "warning: There is no display, so the scene is drawn off screen.\n"
    assert (tmp_path / "view.png").read_bytes() == b"mine"
    pixels = np.asarray(Image.open(tmp_path / "view-2.png"), int)[200:-300]
    assert all((np.ptp(half, axis=2) > 40).mean() > 0.01 for half in np.hsplit(pixels, 2))


@linux
def test_with_no_opengl_it_says_what_to_install_and_the_other_formats_work(saved, tmp_path, tmp_path_factory):
    broken = tmp_path_factory.mktemp("libraries")  # empty files that are found before the real libraries
    for name in ("libOSMesa.so", "libOSMesa.so.6", "libOSMesa.so.8", "libEGL.so", "libEGL.so.1"):
        (broken / name).touch()
    env = NO_SCREEN | {"LD_LIBRARY_PATH": os.pathsep.join([str(broken), *filter(None, [os.getenv("LD_LIBRARY_PATH")])])}
    done = run("view", saved, "-o", tmp_path / "a.png", env=env)
    assert done.returncode == 2
    assert "libosmesa6" in done.stderr
    assert "Traceback" not in done.stderr
    assert not contents(tmp_path)
    done = run("view", saved, "-o", tmp_path / "a.gltf", env=env)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_spec_shows_its_masks_and_a_data_set_its_platform(tmp_path):
    view(ROOT / "examples/cylinder.toml", "-o", tmp_path / "spec.vtm")
    blocks = pyvista.read(tmp_path / "spec.vtm")
    assert "pattern" not in blocks.keys()  # noqa: SIM118
    assert blocks["mask 1, upper edge"]["level_db"] == pytest.approx(-25)
    assert len(np.unique(blocks["ports"]["port"])) == 30

    pyvista.Cube(x_length=10).save(tmp_path / "box.stl")
    options = [
        "--platform",
        tmp_path / "box.stl",
        "--platform-unit",
        "in",
        "--polarization",
        "theta",
        "--field",
        "cross",
    ]
    view(ROOT / "data/cylinder.h5", *options, "-o", tmp_path / "data.vtm")
    assert pyvista.read(tmp_path / "data.vtm")["surface 1"].bounds[:2] == pytest.approx((-127, 127))


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("SVG", b"<?xml"), ("png", b"\x89PNG")])
def test_a_plot_is_written_in_the_format_that_its_name_asks_for(saved, tmp_path, suffix, start):
    view(saved / "design.h5", "--plot", "excitations", "--beam", 2, "-o", tmp_path / f"a.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o a.pdf", "choose a --plot"),
        ("--plot cut -o a.html", r"must end in \.png, \.svg or \.pdf"),
        ("--plot cut", "-o FILE"),
        ("--phi 3 -o a.html", "goes with --plot"),
        ("--port 99 -o a.html", 'no port "99"'),
        ("--beam 3 -o a.html", "no beam 3"),
        ("--field crss -o a.html", 'Did you mean "cross"'),
        ("--range nan -o a.html", "between 1 and 200"),
        ("--format hfss -o a.html", "is for a data set"),
        ("--platform none.stl -o a.html", "no such file"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_written(saved, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(em.InputError, match=message):
        view(saved, *arguments.split())
    assert not contents(tmp_path)
