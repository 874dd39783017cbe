"""The main job from Python: the lowest side lobes that all 30 ports of the cylinder can give, 20 degrees off its axis.

usage: python examples/from_python.py [FOLDER]
"""

import sys
from pathlib import Path

import em_sparse as em

out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/from_python")
array = em.load(Path(__file__).parent.parent / "data" / "cylinder.h5")
beam = em.Beam(theta=90, phi=20, masks=[em.Mask(theta=90, off_beam=(16, 180), floating=True)])
design = em.synthesize(array, em.Problem(polarization="theta", beams=[beam], goal=em.Goal(minimize="sidelobes")))

print(f"Side lobes at {design.summary['sidelobe_db']:.1f} dB, gain {design.summary['realized_gain_dbi']:.1f} dBi")
design.save(out)
design.export("cst", out / "combine.bas")
