"""Tiny specs, and a sweep that runs in the background."""

import subprocess
import sys
import time
from contextlib import contextmanager

import em_sparse
from tests.support import dipole_array, line

MODELLED = 'unit = "wavelength"\n[[array.group]]\nshape = "line"\nlength = 4.5\ncount = 10\n'
IMPORTED = 'polarization = "ludwig3-y"\n[array]\npatterns = "line.h5"\n'
SIDELOBES = """
[[beam]]
theta = 0
[[beam.mask]]
v = 0
uv_radius = [0.3, 1]
floating = true
[goal]
minimize = "sidelobes"
"""


def write_spec(folder, array=MODELLED):
    if array == IMPORTED:
        write_patterns(folder, 10)
    (folder / "spec.toml").write_text(array + SIDELOBES, encoding="utf-8")
    return folder / "spec.toml"


def write_patterns(folder, count):
    em_sparse.save_array(dipole_array(line(count)), folder / "line.h5")


@contextmanager
def started(module, *arguments, **keywords):
    """A process that does not outlive the block."""
    with subprocess.Popen([sys.executable, "-X", "utf8", "-m", module, *map(str, arguments)], **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it took too long"
        time.sleep(0.02)
    return result
