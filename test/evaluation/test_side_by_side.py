"""Several estimates in one comparison, and its output for a paper."""

import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import skip_unless_required
from evaluation.motions import as_mocap, motion, noisy, rows_of
from studies.recordings import write_trial

from lie_observers.cli.main import main
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.recordings.bag_writer import write_bag
from lie_observers.samples import PoseSample

NAMES = ["_ours 50% & more", '=1+1,"$x^2$" <b>', "[a] #{\\input} ~é τ 中"]


def command(*words):
    return main([*map(str, words)])


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{name}.tum" for name in ("a", "b", "c", "truth")]
    for size, path in enumerate(paths[:3], 1):
        write_tum(path, noisy(motion(rate=15, duration=10), 0.002 * size, 0.1 * size))
    write_tum(paths[3], as_mocap(motion(rate=50, duration=10), 0.075))
    return paths


def compare(files, out, *more):
    return command("compare", *files[:3], "--truth", files[3], "--out", out, *more)


def test_each_row_of_folders_files_and_topics_equals_that_estimates_own_score(tmp_path):
    trial, bag, out = write_trial(tmp_path / "t.mat", seconds=15), tmp_path / "bag", tmp_path / "o"
    for name in ("inertial", "mekf"):
        assert command("run", trial, "--out", tmp_path / name, f"--set=observer={name}") == 0
    stamps, *values = np.hsplit(np.loadtxt(tmp_path / "mekf/trajectory.tum"), [1, 4])
    rows = zip(np.round(stamps[:, 0] * 1e9).astype(int) + 1, *values, strict=True)
    write_bag(bag, [("madgwick/pose", PoseSample(*row, "map")) for row in rows])
    shutil.copy(tmp_path / "inertial/trajectory.tum", tmp_path / "file.tum")
    estimates = [tmp_path / "inertial", tmp_path / "mekf", tmp_path / "file.tum"]
    assert (
        command("compare", *estimates, f"{bag}:/madgwick/pose", "--truth", trial, "--out", out) == 0
    )

    rows = table(out / "table.csv")
    assert [row["name"] for row in rows] == ["inertial", "mekf", "file.tum", "madgwick/pose"]
    for row, run in zip(rows, ["inertial", "mekf"] * 2, strict=True):
        own = json.loads((tmp_path / run / "metrics.json").read_text())
        figures = [key for key in row if isinstance(own.get(key), float)]
        assert "angular_velocity_rmse_rad_s" in figures
        # Only a result folder has the observer's own velocity.
        figures = [key for key in figures if row["name"] == run or "velocity" not in key]
        assert [float(row[k]) for k in figures] == pytest.approx(
            [own[k] for k in figures], abs=2e-6
        )
    errors = [row for row in table(out / "errors.csv") if row["run"] == "mekf"]
    scored = [float(row["attitude_error_deg"]) for row in errors if row["scored"] == "1"]
    assert np.sqrt(np.mean(np.square(scored))) == pytest.approx(float(rows[1]["attitude_rmse_deg"]))


def test_errors_csv_has_a_scenarios_columns_and_the_twists_and_biases(small_run, tmp_path):
    assert command("scenario", "pose-zed", "--out", tmp_path) == 0
    rows, wanted = table(small_run / "errors.csv"), list(table(tmp_path / "errors.csv")[0])
    assert list(rows[0])[: len(wanted)] == wanted
    assert list(dict.fromkeys(row["run"] for row in rows)) == ["estimate", "unfiltered", "odometry"]
    states = table(small_run / "states.csv")
    assert len(states) == len((small_run / "trajectory.tum").read_text().splitlines())
    last = [row for row in rows if row["run"] == "estimate"][-1]
    for key in ("linear_velocity_x_m_s", "angular_velocity_z_rad_s", "gyro_bias_y_rad_s"):
        assert float(last[key]) == pytest.approx(float(states[-1][key]), rel=1e-6)


def test_a_later_start_is_drawn_at_its_time_and_warned_of_under_a_window(files, tmp_path):
    write_tum(files[1], rows_of(motion(rate=15, duration=10), slice(30, None)))
    assert compare(files, tmp_path / "out", "--set=compare.start=1") == 0
    times = [row["t"] for row in table(tmp_path / "out/errors.csv") if row["run"] == "b.tum"]
    assert float(times[0]) == pytest.approx(2.0, abs=0.005)
    notices = json.loads((tmp_path / "out/comparison.json").read_text())["notices"]
    assert [each["key"] for each in notices if each["warning"]] == ["compare.starts"]


def test_names_stay_text_in_csv_and_html(files, tmp_path):
    assert compare(files, tmp_path / "out", "--names", *NAMES) == 0
    wanted = [NAMES[0], f"'{NAMES[1]}", NAMES[2]]
    assert [row["name"] for row in table(tmp_path / "out/table.csv")] == wanted
    assert list(dict.fromkeys(row["run"] for row in table(tmp_path / "out/errors.csv"))) == wanted
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "$&#34; &lt;b&gt;</td>" in page


def test_the_latex_table_compiles_and_shows_the_names(files, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        skip_unless_required("LATEX", "needs texlive-latex-base and poppler-utils")
    assert compare(files, tmp_path, "--names", *NAMES) == 0
    paper = r"\documentclass{article}\begin{document}\noindent\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for words in (
        ["pdflatex", "-halt-on-error", "paper.tex"],
        ["pdftotext", "-layout", "paper.pdf"],
    ):
        subprocess.run(words, cwd=tmp_path, stdin=subprocess.DEVNULL, check=True)
    text = (tmp_path / "paper.txt").read_text()
    ate = 1000 * float(table(tmp_path / "table.csv")[0]["ate_rmse_m"])
    assert re.search(rf"ours 50% & more +{ate:.1f} ", text)
    assert "<b>" in text
    assert "#{\\input}" in text


@pytest.mark.filterwarnings("ignore:Glyph")
def test_figures_are_vectors_of_a_columns_width_and_go_with_their_results(files, tmp_path, capsys):
    if find_spec("matplotlib") is None:
        pytest.skip("no Matplotlib: install the [figures] extra")
    out, kinds = tmp_path / "out", ("position", "attitude", "linear_velocity", "angular_velocity")
    assert compare(files, out, "--figures", "svg", "--names", *NAMES) == 0
    for kind in kinds:
        root = ElementTree.parse(out / f"{kind}_error.svg").getroot()
        assert root.get("width") == f"{3.5 * 72:g}pt"
        assert {*NAMES} <= {text.strip() for text in root.itertext()}
        assert not root.findall(".//{*}image")
    (out / "path.svg").write_text("mine")
    (out / ".lie_observers.json").unlink()  # as in a copy
    assert command("compare", files[0], files[3], "--out", out, "--figures", "pdf") == 0
    assert "figures in" in capsys.readouterr().err
    assert b"/MediaBox [ 0 0 252 " in (out / "position_error.pdf").read_bytes()
    left = {path.name for path in out.iterdir()}
    assert left & {"path.svg", "path.pdf", "position_error.svg", "table.tex"} == {
        "path.svg",
        "path.pdf",
    }


def test_without_matplotlib_figures_are_refused_before_any_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert command("run", "absent.bag", "--out", tmp_path, "--figures", "pdf") == 2
    assert "lie_observers[figures]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([*map(str, range(51)), "--truth", "t"], "51 estimates"),
        (["a", "b", "c"], "which is the truth"),
        (["a"], "which is the truth"),
        (["a", "a", "--truth", "t"], "given twice"),
        (["a", "b", "--truth", "t", "--names", "x", "x"], "one of its own"),
    ],
)
def test_a_bad_list_is_refused_before_any_file_is_read(tmp_path, capsys, words, said):
    assert command("compare", *words, "--out", tmp_path / "out") == 2
    assert said in capsys.readouterr().err


def test_an_estimate_that_cannot_be_scored_is_named_and_the_last_table_stays(
    files, tmp_path, capsys
):
    assert compare(files, tmp_path / "out") == 0
    before, body = table(tmp_path / "out/table.csv"), motion(duration=1)
    write_tum(files[2], replace(body, stamps=body.stamps + 10**12))
    assert compare(files, tmp_path / "out", "--set=compare.fit_clock=false") == 2
    assert "c.tum: The estimate" in capsys.readouterr().err
    assert table(tmp_path / "out/table.csv") == before


def test_a_comparison_does_not_replace_one_of_its_estimates(files, tmp_path, capsys):
    run = tmp_path / "run"
    assert command("compare", files[0], files[3], "--out", run) == 0
    assert command("compare", run, files[1], "--truth", files[3], "--out", run) == 2
    assert "which this command needs" in capsys.readouterr().err
    assert (run / "trajectory.tum").is_file()


def test_the_truth_of_two_arguments_may_follow_an_option(files, tmp_path):
    assert command("compare", files[0], "--out", tmp_path / "out", files[3]) == 0
    assert (tmp_path / "out/metrics.json").is_file()


def test_a_changed_states_file_costs_only_the_observers_own_velocities(small_run, tmp_path):
    run = shutil.copytree(small_run, tmp_path / "run")
    (run / "states.csv").write_text((run / "states.csv").read_text().replace(".", ",", 1))
    assert command("compare", run, run / "truth_aligned.tum", "--out", tmp_path / "out") == 0
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert "compare.states" in [notice["key"] for notice in metrics["notices"]]
    assert metrics["linear_velocity_rmse_m_s"] < 0.1
