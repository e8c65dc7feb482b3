"""What a scenario gives: its numbers, its runs, the paper's figures and the paper's claims."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lie_observers.arrays import Array

ANGLE = "attitude_error_deg"
POSITION = "position_error_m"
LIMIT_DEG, LIMIT_M = 3.0, 0.05  # the final errors under which a run counts as converged


@dataclass(frozen=True, eq=False)
class Run:
    """One observer's errors (n,) by name, at the times `t` (n,). A baseline is not `own`."""

    name: str
    t: Array
    columns: dict[str, Array]
    own: bool = True
    cpu_seconds: float | None = None

    def final(self, column: str = ANGLE) -> float:
        """The mean over the last tenth of the run."""
        return float(self.columns[column][self.t >= 0.9 * self.t[-1]].mean())

    def converged(self, limit_deg: float = LIMIT_DEG) -> bool:
        """Whether the final errors are within the limits."""
        has_position = POSITION in self.columns
        return self.final() < limit_deg and (not has_position or self.final(POSITION) < LIMIT_M)

    def claim(self, text: str, remark: str = "", limit_deg: float = LIMIT_DEG) -> "Claim":
        """The claim that this run converges, beside its final errors."""
        position = f" and {100 * self.final(POSITION):.1f} cm" if POSITION in self.columns else ""
        return Claim(text, f"{self.final():.2f}°{position}{remark}", self.converged(limit_deg))

    def settling_time(self, bound_deg: float) -> float:
        """The time in s from which the angle stays under the bound: infinite if it ends over it."""
        over = np.flatnonzero(~(self.columns[ANGLE] < bound_deg))
        return float(np.append(self.t, np.inf)[over[-1] + 1 if len(over) else 0])


@dataclass(frozen=True)
class Chart:
    """A figure of these columns, for every run or for that of index `run`, from `start` in s on."""

    title: str
    y_label: str
    columns: Sequence[str] = (ANGLE,)
    run: int | None = None
    log_y: bool = False
    start: float = 0.0


@dataclass(frozen=True)
class Claim:
    """What the paper says, what this run measured, and whether the two agree."""

    claim: str
    measured: str
    holds: bool


@dataclass(frozen=True, eq=False)
class Experiment:
    """`given` are the paper's numbers and `chosen` those it leaves out, each as name and value.

    The last of `runs` is of the paper's own observer. `paths` (n, 3) are in m, by label.
    """

    source: str
    given: dict[str, str]
    chosen: dict[str, str]
    runs: Sequence[Run]
    charts: Sequence[Chart]
    claims: Sequence[Claim] = ()
    paths: dict[str, Array] = field(default_factory=dict)
    limit_deg: float = LIMIT_DEG


def components(stem: str, unit: str, values: Array) -> dict[str, Array]:
    """The columns `stem_x_unit` to `stem_z_unit` of `values` (n, 3)."""
    return dict(zip(component_names(stem, unit), values.T, strict=True))


def component_names(stem: str, unit: str) -> tuple[str, ...]:
    """The names that `components` gives."""
    return tuple(f"{stem}_{axis}_{unit}" for axis in "xyz")


RATE = ("angular_velocity_error", "rad_s")
ANGLE_CHARTS = (
    Chart("Attitude error: the principal angle", "Error (deg)"),
    Chart("The same on a logarithmic scale", "Error (deg)", log_y=True),
)
RATE_CHART = Chart("Angular velocity error", "Error (rad/s)", component_names(*RATE), run=-1)
