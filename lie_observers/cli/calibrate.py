"""`calibrate`: a recording of a tumbled IMU in, its calibration as a parameter file out."""

import argparse
import shlex

from lie_observers.cli import options, terminal
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.files.config import EVERY_NODE, parameter_file_text
from lie_observers.files.output import staged_folder

_FILE = "calibration.yaml"
_REPORT = "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_inputs(parser)
    options.add_out(parser)
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Fit, and write the file and its report."""
    from lie_observers.estimators.attitude.calibration.fitting import calibrate
    from lie_observers.evaluation.report.page import write_page
    from lie_observers.offline.job import open_job
    from lie_observers.studies.calibration_report import calibration_page

    notices = terminal.printed_notices()
    config = options.config_from(args).with_overrides({"estimate": "attitude"})
    options.check_out(args, config, (_FILE, _REPORT), args.inputs)
    job = open_job(args.inputs, config, notices)
    settings = job.config.settings(AttitudeSettings, "attitude_node")
    with terminal.progress_bar("Calibrating") as advance:
        calibration = calibrate(job.samples(advance), settings, notices)
    page = calibration_page(job.recording.name, calibration, notices)
    with staged_folder(args.out, (_FILE, _REPORT)) as folder:
        text = parameter_file_text({EVERY_NODE: calibration.values})
        (folder / _FILE).write_text(text, encoding="utf-8")
        write_page(folder / _REPORT, page)
    file = shlex.quote(str(args.out / _FILE))
    terminal.console.print(page.verdict, style="bold")
    terminal.console.print(
        f"Give `run` or `live` --config {file}, or attitude_node --params-file {file}. "
        f"Open {args.out / _REPORT}"
    )
