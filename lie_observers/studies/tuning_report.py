"""What `tune` writes: `tuned.yaml`, `tuning.json` and `report.html`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from lie_observers import __version__
from lie_observers.evaluation.report.content import caveats, length_text, settings_table
from lie_observers.evaluation.report.page import Block, Figure, NoticeList, Page, Table, write_page
from lie_observers.evaluation.results.folder import write_json
from lie_observers.files.config import EVERY_NODE, Config, parameter_file_text
from lie_observers.files.output import staged_folder
from lie_observers.notices import Notice
from lie_observers.studies.trials import FITTED_SHARE
from lie_observers.studies.tuning import Tuning

TUNING_VERSION = 1
TUNING_FILES = ("tuned.yaml", "tuning.json", "report.html")
_PARTS = {
    "all": "all",
    "early": f"first {FITTED_SHARE:.0%}",
    "late": f"last {1 - FITTED_SHARE:.0%}",
}


def write_tuning(folder: Path, tuning: Tuning, config: Config, notices: Sequence[Notice]) -> None:
    """The YAML holds the settings that were given too, so that it alone repeats the result."""
    shared = {**config.overrides, **(tuning.fitted if tuning.accepted else tuning.start)}
    sections = {
        f"{EVERY_NODE}/{node}": {key: value for key, value in values.items() if key not in shared}
        for node, values in config.sections.items()
        if node != EVERY_NODE
    }
    sections = {EVERY_NODE: {**config.sections.get(EVERY_NODE, {}), **shared}, **sections}
    figures = {
        f"{data}_{when}": error
        for data, held_out in (("fitted", False), ("held_out", True))
        for when, error in zip(("before", "after"), tuning.mean_errors(held_out), strict=True)
    }
    record = {
        "format_version": TUNING_VERSION,
        "lie_observers_version": __version__,
        "metric": tuning.metric,
        "accepted": tuning.accepted,
        "start_gains": tuning.start,
        "fitted_gains": tuning.fitted,
        **figures,
        "parts": [asdict(part) for part in tuning.parts],
    }
    with staged_folder(folder, TUNING_FILES) as staged:
        (staged / "tuned.yaml").write_text(parameter_file_text(sections), encoding="utf-8")
        write_json(staged / "tuning.json", record)
        write_page(staged / "report.html", _page(tuning, config, notices))


def verdict(tuning: Tuning) -> str:
    """What the held-out data says of the fit."""
    before, after = tuning.mean_errors(held_out=True)
    old, new = _text(tuning, before), _text(tuning, after)
    if tuning.accepted:
        return (
            f"On data held out of the fit, the RMS error falls from {old} to {new}, by "
            f"{1 - after / before:.0%}. tuned.yaml holds the fitted gains."
        )
    cause = (
        f"No gains nearby fit better than the starting ones, which give {old} on held-out data"
        if tuning.fitted == tuning.start
        else f"On data held out of the fit, the fitted gains give {new} against {old}"
    )
    return f"{cause}. So tuned.yaml keeps the starting gains."


def _text(tuning: Tuning, error: float) -> str:
    return length_text(error) if tuning.metric.endswith("_m") else f"{error:.2f}°"


def _page(tuning: Tuning, config: Config, notices: Sequence[Notice]) -> Page:
    figures = []
    for label, held_out in (("Held-out data", True), ("Training data", False)):
        before, after = (_text(tuning, error) for error in tuning.mean_errors(held_out))
        figures.append(Figure(label, f"{before} → {after}", "mean RMS error, before and after"))
    gains = [(name, value, tuning.fitted[name]) for name, value in tuning.start.items()]
    parts = [
        (
            part.name,
            _PARTS[part.part],
            "held out" if part.held_out else "training",
            _text(tuning, part.before),
            _text(tuning, part.after),
        )
        for part in tuning.parts
    ]
    ranked = sorted(tuning.evaluations, key=lambda each: each[1])
    tried = [(*each.values(), _text(tuning, error)) for each, error in ranked]
    blocks: list[Block] = [
        Table("Gains", ("Key", "Start", "Fitted"), gains),
        Table("Recordings", ("Name", "Part", "Use", "Before", "After"), parts),
        NoticeList(notices),
        Table("All gains tried", (*tuning.start, "Training error"), tried, folded=True),
        settings_table(config.merged(), "Settings that were given"),
    ]
    shown = caveats(map(vars, notices))
    return Page("Tuning", verdict(tuning), blocks, figures, not tuning.accepted, shown)
