"""`scenario`: one of the papers' experiments, with its figures."""

import argparse
import csv
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lie_observers import __version__
from lie_observers.cli import options
from lie_observers.cli.terminal import console
from lie_observers.errors import InputError
from lie_observers.evaluation.report.page import (
    Block,
    Figure,
    Heading,
    Line,
    Page,
    PathPlot,
    Plot,
    Table,
    write_page,
)
from lie_observers.files.output import check_output, staged_folder
from lie_observers.simulation.scenarios import SCENARIOS, run_scenario
from lie_observers.simulation.scenarios.experiment import ANGLE, POSITION, Chart, Experiment, Run

_FORMAT_VERSION = 1  # of scenario.json and errors.csv together
_FILES = ("errors.csv", "scenario.json", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """`[NAME] --out DIR --seed N`."""
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the experiment; without it, they are listed"
    )
    options.add_out(parser, required=False)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the noise (default 0)")


def execute(args: argparse.Namespace) -> None:
    """List the scenarios, or run one and write its results."""
    if args.name is None:
        for name, summary in SCENARIOS.items():
            console.print(f"{name:26}{summary}")
        return
    if args.out is None and args.name in SCENARIOS:
        raise InputError("The results need a folder. Add --out DIR.")
    if args.out is not None:
        check_output(args.out, _FILES)
    experiment = run_scenario(args.name, args.seed)
    with staged_folder(args.out, _FILES) as folder:
        _write_errors(folder / "errors.csv", experiment)
        record = json.dumps(_record(args.name, args.seed, experiment), indent=2)
        (folder / "scenario.json").write_text(record + "\n", encoding="utf-8")
        write_page(folder / "report.html", _page(args.name, args.seed, experiment))
    console.print(f"{experiment.source}.\nThe paper leaves these out, so they were chosen:")
    for name, value in experiment.chosen.items():
        console.print(f"  {name}: {value}")
    console.print("Mean error over the last tenth:")
    for run in experiment.runs:
        console.print(f"  {run.name}: {_final(run)}", style="bold")
    for claim in experiment.claims:
        verdict = "Reproduces" if claim.holds else "Does not reproduce"
        console.print(f"{verdict}: {claim.claim} ({claim.measured})")
    console.print(f"Results are in {args.out}. Open {args.out / 'report.html'}")


def _write_errors(path: Path, experiment: Experiment) -> None:
    names = list(dict.fromkeys(name for run in experiment.runs for name in run.columns))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["run", "t", *names], lineterminator="\n")
        writer.writeheader()
        for run in experiment.runs:
            columns = {"t": run.t, **run.columns}
            for row in zip(*columns.values(), strict=True):
                cells = {name: f"{value:.7g}" for name, value in zip(columns, row, strict=True)}
                writer.writerow({"run": run.name, **cells})


def _record(name: str, seed: int, experiment: Experiment) -> dict[str, Any]:
    return {
        "format_version": _FORMAT_VERSION,
        "lie_observers_version": __version__,
        "scenario": name,
        "seed": seed,
        "source": experiment.source,
        "given": experiment.given,
        "chosen": experiment.chosen,
        "runs": [
            {
                "run": run.name,
                "own": run.own,
                "converged": run.converged(experiment.limit_deg),
                **{key: run.final(key) for key in (ANGLE, POSITION) if key in run.columns},
                **({} if run.cpu_seconds is None else {"cpu_seconds": run.cpu_seconds}),
            }
            for run in experiment.runs
        ],
        "claims": [asdict(claim) for claim in experiment.claims],
    }


def _page(name: str, seed: int, experiment: Experiment) -> Page:
    converged = all(run.converged(experiment.limit_deg) for run in experiment.runs if run.own)
    held = sum(claim.holds for claim in experiment.claims)
    claims = [(c.claim, c.measured, "yes" if c.holds else "no") for c in experiment.claims]
    blocks: list[Block] = [
        Heading("The paper's claims", f"{experiment.source}. The noise has the seed {seed}."),
        Table("Beside this run", ("Claim", "Measured", "Reproduces"), claims),
        Heading("Figures"),
        *(_plot(chart, experiment) for chart in experiment.charts),
        *([PathPlot("Path", experiment.paths)] if experiment.paths else []),
        Heading("Numbers"),
        Table("From the paper", ("What", "Value"), list(experiment.given.items())),
        Table("Left out by the paper, and chosen", ("What", "Value"), [*experiment.chosen.items()]),
    ]
    verdict = (
        f"The paper's observer {'converges' if converged else 'does not converge'}. "
        f"Claims that reproduce: {held} of {len(claims)}."
    )
    figures = [Figure(run.name, _final(run), _note(run)) for run in experiment.runs]
    return Page(f"Scenario {name}", verdict, blocks, figures, warning=not converged)


def _plot(chart: Chart, experiment: Experiment) -> Plot:
    runs = experiment.runs if chart.run is None else [experiment.runs[chart.run]]
    lines = []
    for run in runs:
        shown = run.t >= chart.start
        labels = "xyz" if len(chart.columns) == 3 else [run.name]
        for label, column in zip(labels, chart.columns, strict=True):
            lines.append(Line(label, run.t[shown], run.columns[column][shown]))
    title = f"{chart.title} ({runs[0].name})" if len(runs) < len(experiment.runs) else chart.title
    return Plot(title, lines, y_label=chart.y_label, log_y=chart.log_y)


def _final(run: Run) -> str:
    position = f", {1000 * run.final(POSITION):.1f} mm" if POSITION in run.columns else ""
    return f"{run.final():.2f}°{position}"


def _note(run: Run) -> str:
    cost = "" if run.cpu_seconds is None else f"; {run.cpu_seconds:.3f} s of CPU"
    return f"mean over the last tenth{cost}"
