"""Coverage-guided fuzzing of the readers. Any error but an InputError is a fault, and its input is kept.

    pip install -e ".[fuzz]"
    python fuzz/run.py --seconds 120 [TARGET ...]

Each target starts from a small valid file. Failing inputs go to --keep, and the exit status is 1 if there are any.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path

ROOT = Path(__file__).parent.parent
PATTERNS = ("ffd", "hfss_report", "hfss_fields", "ffs", "cst_ascii", "ffe", "cut", "grd", "nsi", "satimo", "table")
TARGETS = (*PATTERNS, "hfss_index", "hfss_xml", "hfss_json", "touchstone", "positions", "nec", "nec_deck", "openems")
TARGETS += ("names", "slips", "columns", "mat", "palace", "hfss_gain", "sites")
NUMBERS = b"nan inf -1 0 1e308 1e-320 99999999999 1,5 1D3 0.1-100 1+2j 180 360 -90"
WORDS = (NUMBERS + b' ; , \t \n " # ! // ++++ [dB] [rad] * \x00').split(b" ")

_TEXTS = {
    "hfss_index": ("eep.txt", "Source Name  File Name X Y Z\nA[1,1]p:1 a 0 0 0\nP_T1 b 0.05 0 0\n"),
    "hfss_xml": (
        "meta.xml",
        "<Metadata><ElementPatterns><Source name='p_T1'><Filename>a.ffd</Filename>"
        "<ReferenceLocation>0,0,0.1</ReferenceLocation><PowerInfo><Power Freq='2.99792458GHz'>"
        "<IncidentPower>0.01</IncidentPower></Power></PowerInfo></Source></ElementPatterns>"
        "<TouchstoneInfo><Filename>s.s1p</Filename></TouchstoneInfo></Metadata>",
    ),
    "hfss_json": (
        "meta.json",
        json.dumps({"element_pattern": {"p": {"file_name": "a", "location": [0, "0", 1], "incident_power": None}}}),
    ),
    "touchstone": (
        "a.s2p",
        "[Version] 2.0\n! Port[1] = a\n# MHz Z MA R 50\n[Number of Ports] 2\n[Number of Frequencies] 2\n"
        "[Reference] 50 25\n[Matrix Format] Upper\n[Network Data]\n1 150 0 1 0\n75 0\n! Port Impedance50 0 25 1\n"
        "2 150 0 1 0\n75 0\n! Port Impedance 50 0\n! 25 1\n[End]\n",
    ),
    "nec_deck": (
        "a.nec",
        "CE\nSY h=25cm*sin(90),r=#12\nGW 1 3 0 0 -h 0 0 h r\nGM 1 1 0 0 0 .5\nGE 0\nGN 1\nLD 4 1 2 2 50\n"
        "TL 1 2 2 2 50\nFR 1 2 0 0 300 1.1\nEX 0 1 2 0 1\nRP 4 3 2\nEN\n",
    ),
    "openems": (
        "a.xml",
        '<openEMS><FDTD><Excitation Type="0" f0="1e9" fc="5e8"/><BoundaryCond xmin="2" xmax="MUR" ymin="2" ymax="2"'
        ' zmin="0" zmax="PML_1"/></FDTD><ContinuousStructure><RectilinearGrid DeltaUnit="0.01">'
        + "".join(f"<{axis}Lines>0,1,2,3,4,5,6,7</{axis}Lines>" for axis in "XYZ")
        + '</RectilinearGrid><Properties><LumpedElement Name="port_1" Direction="2" R="50"><Primitives><Box>'
        '<P1 X="3" Y="3" Z="0"/><P2 X="3" Y="3" Z="1"/></Box></Primitives></LumpedElement></Properties>'
        "</ContinuousStructure></openEMS>",
    ),
    "positions": ("p.csv", 'Sites\nport;x (mm);y;z\n"b";0,5;0;0\na;1;2 cm;3 mm\n'),
    "sites": ("p.csv", "# Sites\nx (mm) y z nx\n0,5 2 cm 0 1\n1 2mm 3 µm 0\n"),
    "slips": ("line.txt", "off_beam = [–2,5°; 1×10² mm, “a”, True, { f = 3 GHz, g = ±.5 }]  # x"),
    "names": (
        "names.txt",
        "3GHz/p1_phi0\n3GHz/p1_Phi=90deg\n2p4GHz/p1_Etheta (f=3) [1]\nfreq2400/el2 xz\nff [1[1,0]+2[1,0]]\nsum 2_4G",
    ),
    "columns": (
        "a.csv",
        "Theta,p1 Gain Phi0 3GHz,p1 Phase Phi0 3GHz,p1 Gain Phi90 3GHz,p1 Phase Phi90 3GHz,p2 Gain Phi0 3GHz,"
        "p2 Phase Phi0 3GHz,p2 Gain Phi90 3GHz,p2 Phase Phi90 3GHz\n"
        + "".join(f"{theta},1,20,2,30,3,{theta},1,50\n" for theta in (-20, 0, 20)),
    ),
    "palace": (
        "a.csv",
        "f (GHz),exc,theta (deg.),phi (deg.)"
        + "".join(f",r*{part}{{E_{axis}}} (V)" for axis in "xyz" for part in ("Re", "Im"))
        + "".join(f"\n3,{port},90,{phi},0,0,0,0,1,{port}" for port in (1, 2) for phi in (0, 90, 180)),
    ),
    "hfss_gain": (
        "a.csv",
        "Freq [GHz],Phi [deg],Theta [deg],dB(RealizedGainTheta) [],ang_deg(rETheta) [deg],mag(GainPhi) []"
        + "".join(f",{part}(rE{axis}) [mV]" for axis in "XYZ" for part in ("re", "im"))
        + "".join(f"\n3,{phi},90,-3,20,1,0,0,0,0,1,2" for phi in (0, 90, 180)),
    ),
}


def _identify(path: Path) -> object:
    """Each line is the name of a file, which need not exist."""
    from em_sparse.io.text import read_text
    from em_sparse.plugin import Source, identify

    names = [name.replace("\0", "").replace("..", ".").strip("/") for name in read_text(path).split("\n")]
    paths = list(dict.fromkeys(path.parent / f"{name}.csv" for name in names))
    source = Source(paths=(path,), wanted_hz=(3e9,) * (len(paths) % 2))
    pieces = identify(source, paths, is_cut=lambda _: True, is_part=lambda _: True)
    return [(piece.frequencies(), piece.fixed_angle("phi")) for piece in pieces]


def _mat(path: Path) -> Path:
    import numpy as np
    from scipy.io import savemat

    cells = np.empty(2, object)
    cells[:] = [{"name": name, "theta": [0.0, 10, 20], "E": np.array([1, 2, 3j])} for name in "ab"]
    savemat(path, {"ports": cells, "freq": 3e9})
    return path


def prepare(target: str, folder: Path) -> tuple[Path, Callable[[Path], object]]:
    """A valid file, and the call that reads it."""
    import em_sparse
    from em_sparse.io.cells import read_columns
    from em_sparse.io.text import read_text
    from em_sparse.io.touchstone import read_touchstone
    from em_sparse.reading.positions import read_positions
    from em_sparse.simulation.running import read_model
    from em_sparse.spec.slips import comma_hint, explain
    from tests import writers

    if target in PATTERNS:
        write = getattr(writers, target)
        suffix, adapter, _ = writers.FORMATS[write]
        path = write(folder / f"a{suffix}", 90)
        path.write_text(re.sub(r"(\.\d\d)\d+e\+00", r"\1", path.read_text(encoding="utf-8")), encoding="utf-8")
        return path, lambda path: em_sparse.load(path, format=adapter)
    if target == "nec":
        deck = "CE\nGW 1 3 0 0 -.25 0 0 .25 .001\nGE 0\nLD 4 1 2 2 50 0\nFR 0 1 0 0 300 0\nEX 0 1 2 0 1 0\n"
        (folder / "a.nec").write_text(deck + "RP 0 3 2 1000 0 0 90 180\nEN\n", encoding="ascii")
        subprocess.run(["nec2c", "-ia.nec", "-oa.out"], cwd=folder, check=True)
        return folder / "a.out", lambda path: em_sparse.load(path, format="nec")
    if target == "mat":
        return _mat(folder / "a.mat"), em_sparse.load
    name, text = _TEXTS[target]
    (folder / name).write_text(text, encoding="utf-8")
    for port in "ab":
        writers.ffd(folder / f"{port}.ffd", 90)
    readers = {"touchstone": read_touchstone, "positions": lambda path: read_positions(path, ("a", "b"), 1.0)}
    readers |= dict.fromkeys(("nec_deck", "openems"), lambda path: read_model(path, (), None))
    readers |= dict.fromkeys(("columns", "palace"), lambda path: em_sparse.load(path, format="table"))
    readers["sites"] = lambda path: read_columns(path, tuple("xyz"), ("nx",)).points(1.0)
    readers["slips"] = lambda path: [(explain(line), comma_hint(line)) for line in read_text(path).split("\n")]
    readers["names"] = _identify
    return folder / name, readers.get(target, lambda path: em_sparse.load(path, format="hfss"))


def fuzz(target: str, seconds: int, folder: Path, keep: Path) -> None:
    import atheris

    readers = [
        "em_sparse.io",
        "em_sparse.reading",
        "em_sparse.antenna",
        "em_sparse.spec.slips",
        *(path.name for path in (ROOT / "plugins").iterdir()),
    ]
    with atheris.instrument_imports(include=readers, enable_loader_override=False):
        from em_sparse.adapters import PluginError
        from em_sparse.errors import InputError

        path, read = prepare(target, folder)
        with suppress(InputError) if target == "names" else nullcontext():  # its seed holds every kind at once
            read(path)
    warnings.simplefilter("error", RuntimeWarning)

    def attempt(data: bytes) -> None:
        path.write_bytes(data)
        try:
            read(path)
        except Exception as error:
            if isinstance(error, PluginError) or not isinstance(error, InputError):
                cause = error.__cause__ if isinstance(error, PluginError) else error
                own = [frame for frame in traceback.extract_tb(cause.__traceback__) if "em_sparse" in frame.filename]
                name = f"{target}-{Path(own[-1].filename).stem}-{own[-1].lineno}"
                (keep / f"{name}{path.suffix}").write_bytes(data)
                (keep / f"{name}.log").write_text("".join(traceback.format_exception(cause)), encoding="utf-8")

    (corpus := folder / "corpus").mkdir()
    shutil.copyfile(path, corpus / "seed")
    words = "".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in WORDS)
    (folder / "words").write_text(words, encoding="ascii")
    flags = [
        f"-max_total_time={seconds}",
        "-timeout=20",
        f"-dict={folder / 'words'}",
        f"-artifact_prefix={keep}/{target}-",
    ]
    atheris.Setup([sys.argv[0], str(corpus), *flags], attempt)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"any of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=int, default=120, help="for each target")
    parser.add_argument("--keep", type=Path, default=ROOT / "out/fuzz")
    parser.add_argument("--within", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    if arguments.within:  # libFuzzer ends the process, so each target has its own
        sys.path.insert(0, str(ROOT))
        fuzz(arguments.targets[0], arguments.seconds, arguments.within, arguments.keep)
    failed = False
    for target in arguments.targets or TARGETS:
        with tempfile.TemporaryDirectory() as folder:
            began, options = time.monotonic(), ["--seconds", str(arguments.seconds), "--keep", str(arguments.keep)]
            done = subprocess.run(
                [sys.executable, __file__, target, *options, "--within", folder],
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"EM_SPARSE_MAX_SAMPLES": "2e6"},
                check=False,
            )
        faults = sorted(path.name for path in arguments.keep.glob(f"{target}-*") if path.suffix != ".log")
        last = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", done.stderr)
        runs = f"{last[1]} inputs, {last[2]} edges" if last else f"stopped early:\n{done.stderr[-1500:]}"
        print(f"{target}: {time.monotonic() - began:.0f} s, {runs}, faults: {', '.join(faults) or 'none'}", flush=True)
        failed |= bool(faults) or not last
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
