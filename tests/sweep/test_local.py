import multiprocessing
import os
import pickle
import signal
import subprocess

import pytest

import em_sparse
from em_sparse.antenna.directions import Directions
from em_sparse.spec.file import read_spec
from em_sparse.sweep.plan import Planner
from em_sparse.sweep.plot import trade_off
from em_sparse.sweep.point import Options
from em_sparse.sweep.running import sweep
from em_sparse.sweep.settings import combinations
from em_sparse.sweep.table import Row
from em_sparse.view.style import picture_bytes
from tests.support import ROOT, chebyshev_db, read_rows, read_summary, run
from tests.sweep.specs import IMPORTED, MODELLED, SIDELOBES, started, wait_until, write_patterns, write_spec

QUICK = Options(report=False)


def stamps(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("*/design.h5")}


def test_the_trade_off_is_chebyshevs_and_a_bad_point_stops_no_other(tmp_path):
    spec, out = write_spec(tmp_path), tmp_path / "out"
    vary = "--vary", "beam.mask.uv_radius.1=0.2,=1+1,0.3", "--vary", "seed=0,7"
    done = run("sweep", spec, *vary, "-o", out, "--no-report", "--jobs", 2)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    rows = read_rows(out / "sweep.csv")
    assert [row["status"] for row in rows] == ["met", "met", "failed", "failed", "met", "met"]
    assert rows[2]["beam.mask.uv_radius.1"] == "'=1+1" and "line 11" in rows[2]["message"] and not rows[2]["folder"]
    for row in rows[:2] + rows[4:]:
        expected = chebyshev_db(10, float(row["beam.mask.uv_radius.1"]))
        assert float(row["sidelobe_db"]) == pytest.approx(expected, abs=0.03)
        assert read_summary(out / row["folder"])["seed"] == int(row["seed"])
    alone = em_sparse.synthesize(spec, seed=7)
    assert em_sparse.Design.load(out / rows[-1]["folder"]).excitations == pytest.approx(alone.excitations, abs=1e-12)
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_missed_mask_gives_status_1_and_is_a_finished_point(tmp_path):
    spec, out = tmp_path / "spec.toml", tmp_path / "out"
    spec.write_text(MODELLED + SIDELOBES.replace("floating = true", "upper_db = -9").replace("sidelobes", "elements"))
    done = run("sweep", spec, "--vary", "beam.mask.upper_db=-60", "-o", out, "--no-report")
    (row,) = read_rows(out / "sweep.csv")
    assert (done.returncode, row["status"], row["met"]) == (1, "not met", "false")
    assert "short by" in done.stderr
    assert float(row["margin_db"]) == pytest.approx(-60 - chebyshev_db(10, 0.3), abs=0.1)
    before = stamps(out)
    sweep(spec, ["beam.mask.upper_db=-60"], out, QUICK)
    assert stamps(out) == before


def test_a_mistyped_key_writes_nothing(tmp_path):
    with pytest.raises(em_sparse.InputError, match='Did you mean "min_spacing"'):
        sweep(write_spec(tmp_path), ["limits.min_spaceing=1,2"], tmp_path / "out", QUICK)
    assert not (tmp_path / "out").exists()


def test_a_point_runs_again_only_if_something_changed(tmp_path):
    spec, out = write_spec(tmp_path, IMPORTED), tmp_path / "out"

    def again(seeds):
        before = stamps(out)
        rows = sweep(spec, [f"seed={seeds}"], out, QUICK, jobs=1).rows
        return sorted(name for name, stamp in stamps(out).items() if before.get(name) != stamp), rows[0].summary

    assert again("0,1")[0] == ["seed=0", "seed=1"]
    spec.write_text("# a remark\n" + spec.read_text())
    (out / "seed=1" / "excitations.csv").write_text("damaged")
    assert again("2,1,0")[0] == ["seed=1", "seed=2"]
    spec.write_text(spec.read_text().replace("0.3", "0.25"))
    assert again("0")[1]["sidelobe_db"] == pytest.approx(chebyshev_db(10, 0.25), abs=0.03)
    write_patterns(tmp_path, 8)
    summary = again("0")[1]
    assert summary["sidelobe_db"] == pytest.approx(chebyshev_db(8, 0.25), abs=0.03)
    assert set(summary["checksums"]) == {"spec.toml", "line.h5"}


@pytest.mark.parametrize("name", ["cylinder", "nose-cone", "sphere"])
def test_points_share_one_copy_of_an_array_that_arrives_unchanged(name):
    path = ROOT / "examples" / f"{name}.toml"
    planner = Planner(path, QUICK, lambda message: None)
    (data,) = planner.data(planner.points(combinations(["seed=0,1", "limits.min_spacing=0,0.1"]))).values()
    directions = Directions.from_degrees([20, 90], [10, 200])
    assert (pickle.loads(data).fields(directions) == read_spec(path).load_array().fields(directions)).all()


def test_a_point_whose_process_dies_fails_alone(tmp_path):
    others, log = set(multiprocessing.active_children()), []

    def kill_after_the_first(message):
        log.append(message)
        if len(log) == 1:
            (worker,) = set(multiprocessing.active_children()) - others
            worker.kill()

    rows = sweep(write_spec(tmp_path), ["seed=0,1,2"], tmp_path / "out", QUICK, jobs=1, tell=kill_after_the_first).rows
    assert [row.status for row in rows] == ["met", "failed", "met"]
    assert "its process ended" in rows[1].message
    assert set(multiprocessing.active_children()) == others


@pytest.mark.skipif(os.name != "posix", reason="sends Ctrl-C to a process group")
def test_ctrl_c_keeps_the_finished_points(tmp_path):
    spec, out, seeds = write_spec(tmp_path), tmp_path / "out", f"seed={','.join(map(str, range(200)))}"
    keywords = {"stderr": subprocess.PIPE, "encoding": "utf-8", "start_new_session": True}
    keywords["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores Ctrl-C
    with started("em_sparse", "sweep", spec, "--vary", seeds, "-o", out, "--no-report", "--jobs", 1, **keywords) as job:
        wait_until((out / "sweep.csv").exists)
        os.killpg(job.pid, signal.SIGINT)
        assert "Traceback" not in job.communicate(timeout=120)[1]
    assert job.returncode == 130
    rows, before = read_rows(out / "sweep.csv"), stamps(out)
    assert (rows[0]["status"], rows[-1]["status"]) == ("met", "not run")
    assert all(row.met for row in sweep(spec, ["seed=0,199"], out, QUICK).rows)
    assert stamps(out).items() > before.items()


def test_the_plot_follows_the_best_seed_that_is_met():
    figures = [(9, True), (8, True), (12, True), (5, False)]
    summary = {"goal": "elements", "unit": "m", "ended": "finished"}

    def drawn(option):
        points = zip(combinations([option, "seed=0,1"]), figures, strict=True)
        return trade_off([Row(each, summary | {"elements": count, "met": met}) for each, (count, met) in points])

    best, others, missed = (line.get_xydata().tolist() for line in drawn("beam.mask.upper_db=-20,-30").lines)
    assert (best, others, missed) == ([[-30, 12], [-20, 8]], [[-20, 9]], [[-30, 5]])
    assert picture_bytes(drawn(r"array.patterns=$\nothing$.h5,b.h5"), "png", dpi=30)
