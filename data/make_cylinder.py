"""Make cylinder.h5 and cylinder.s30p: 30 coupled, slanted dipoles on a cylinder, solved by nec2c.

usage: python data/make_cylinder.py [FOLDER]

Two rows of 15 dipoles wrap 168 degrees of a cylinder 2.3 wavelengths in radius, at 2.4 GHz. Each leans 10 degrees,
which gives it a real cross-polar field, and stands before a reflector rod. It needs nec2c on the PATH.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

FREQUENCY_MHZ = 2400
WAVELENGTH = 299.8 / FREQUENCY_MHZ  # metres, with NEC's own speed of light
STEP_DEG = 4

# In wavelengths and degrees.
RADIUS, REFLECTOR_DEPTH, WIRE_RADIUS = 2.3, 0.2, 0.003
DIPOLE_LENGTH, REFLECTOR_LENGTH = 0.445, 0.51
ROW_HEIGHTS, AZIMUTHS, SLANT = (-0.3, 0.3), np.linspace(-84, 84, 15), 10
SEGMENTS = 11


def wire(tag: int, radius: float, azimuth_deg: float, height: float, length: float) -> str:
    azimuth, slant = np.radians([azimuth_deg, SLANT])
    centre = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    along = np.array([-np.sin(azimuth) * np.sin(slant), np.cos(azimuth) * np.sin(slant), np.cos(slant)])
    values = np.r_[centre - along * length / 2, centre + along * length / 2, WIRE_RADIUS] * WAVELENGTH
    return f"GW {tag} {SEGMENTS} " + " ".join(f"{value:.6f}" for value in values)


def deck() -> str:
    sites = [(azimuth, height) for height in ROW_HEIGHTS for azimuth in AZIMUTHS]
    tags, cards = range(1, len(sites) + 1), ["CE"]
    for tag, site in zip(tags, sites, strict=True):
        cards += [
            wire(tag, RADIUS, *site, DIPOLE_LENGTH),
            wire(100 + tag, RADIUS - REFLECTOR_DEPTH, *site, REFLECTOR_LENGTH),
        ]
    cards += ["GE 0", f"FR 0 1 0 0 {FREQUENCY_MHZ} 0", *(f"EX 0 {tag} {SEGMENTS // 2 + 1} 0 1 0" for tag in tags)]
    return "\n".join([*cards, "EN", ""])


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "cylinder.nec").write_text(deck(), encoding="ascii")
        command = ["simulate", "cylinder.nec", "-o", str(folder.absolute() / "cylinder.h5"), "--step", str(STEP_DEG)]
        subprocess.run([sys.executable, "-m", "em_sparse", *command], cwd=scratch, check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
