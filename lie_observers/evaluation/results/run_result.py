"""What a run hands over to be scored and written, and the names that it is written under."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.settings import Rule
from lie_observers.samples import Trajectory

if TYPE_CHECKING:  # every command imports this module, and few of them score
    from lie_observers.evaluation.history import States

DONE = ".done"  # in a batch, holds the digest of what made the folder's results
ESTIMATES_BAG = "estimates_bag"
TRIALS = "trials"  # the folder of the live trials that have ended
RESULT_FILES = (
    f"{ESTIMATES_BAG}/metadata.yaml",
    f"{ESTIMATES_BAG}/{ESTIMATES_BAG}.mcap",
    "trajectory.tum",
    "unfiltered.tum",
    "odometry.tum",
    "truth_aligned.tum",
    "states.csv",
    "errors.csv",
    "metrics.json",
    "report.html",
)
TABLE_FILES = ("table.csv", "table.tex")
COMPARISON_FILES = (*TABLE_FILES, "errors.csv", "comparison.json", "report.html")
FIGURE_FORMATS = ("pdf", "svg")
_FIGURES = (
    "path",
    "position_error",
    "attitude_error",
    "linear_velocity_error",
    "angular_velocity_error",
)


def figure_files(form: str) -> list[str]:
    """The files that figures of this format may have, and none for no format."""
    return [f"{name}.{form}" for name in _FIGURES if form]


@dataclass(frozen=True, eq=False)
class Series:
    """One plot of the report: `values` (n,) or (n, k). Unlabelled triples are x, y, z."""

    title: str
    stamps: Stamps
    values: Array
    unit: str = ""
    labels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class RunResult:
    """An estimate with all that is known of it.

    `alignment` is what the data set's published figures fit. `unfiltered` is the frame-by-frame
    solution and `odometry` the estimate at the IMU's rate. `status` holds the estimators' closing
    counts, and `settings` the values that they ran with, by key. `states` are the estimate's own
    velocities and biases, and `odometry_states` the odometry's. The `trajectory` of a run that
    `is_pointing` is that of `PointingLift`.
    """

    name: str
    trajectory: Trajectory
    has_position: bool
    truth: Trajectory | None = None
    alignment: Rule = "full"
    unfiltered: Trajectory | None = None
    odometry: Trajectory | None = None
    series: Sequence[Series] = ()
    status: Mapping[str, object] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)
    states: "States" = field(default_factory=dict)
    odometry_states: "States" = field(default_factory=dict)
    is_pointing: bool = False
