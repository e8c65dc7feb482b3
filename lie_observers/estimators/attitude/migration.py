"""Brings the state of an older pickled `AttitudeEstimator` to its present form."""

from dataclasses import MISSING
from typing import Any

from lie_observers.estimators.attitude.kernel.layout import OFFSET, PARAMETERS, SPEED
from lie_observers.geometry.scalar import rotation_matrix

# By class, the names in versions 1 and 2. No old name may be used again in its class.
RENAMED = {
    "Inertial": {"_said": "_reported"},
    "Stamps": {"share": "step", "owed": "remainder"},
    "Window": {
        "scale_slope": "scale_jacobian",
        "force": "velocity_increment",
        "delay_slope": "delay_jacobian",
    },
    "Tilt": {
        "velocity_power": "velocity_variance",
        "motion": "acceleration_variance",
        "settled": "convergence",
        "error_slope": "error_jacobian",
        "velocity_slope": "velocity_jacobian",
    },
    "Field": {"slope": "jacobian"},
    "Heading": {
        "unit": "field_scale",
        "silence": "since_field",
        "strays": "outliers",
        "reference_memory": "reference_information",
        "reference_tried": "reference_motion_time",
        "rival": "candidate",
        "rival_seen": "candidate_time",
        "unrest": "change_variance",
        "trust": "field_weight",
        "memory": "information",
        "error_slope": "error_jacobian",
    },
    "Iron": {"home": "detached_offset", "home_seen": "detached_time"},
    "Rest": {"holds": "detected", "bias_weight": "bias_information", "turn": "rotation"},
    "Fit": {
        "normal": "information",
        "row": "jacobian",
        "field_row": "field_jacobian",
    },
    "Health": {"gyro_silence": "gyro_outage"},
}
# The fields up to version 4 for which there is no more use. Nor may these names be used again.
DROPPED = {
    "Heading": {"reference_seen", "reference_time"},
    "Fit": {"anchor", "prior_share", "slack", "inflation"},
    "Health": {"peak", "pinned", "clipped_time", "pinned_needs", "clipped_threshold"}
    | {"last", "predicted", "observed"},
}


class Migrated:
    """A base class that applies `RENAMED` and `DROPPED` on unpickling, and fills new fields."""

    __slots__ = ()

    def __setstate__(self, state: Any) -> None:
        kind = type(self).__name__
        for each in getattr(self, "__dataclass_fields__", {}).values():
            factory = each.default_factory
            setattr(self, each.name, each.default if factory is MISSING else factory())
        # A class with slots is pickled as (None, its fields).
        for name, value in (state[1] if isinstance(state, tuple) else state).items():
            if name not in DROPPED.get(kind, ()):
                setattr(self, RENAMED.get(kind, {}).get(name, name), value)


def add_speed(state: Any, prior: list[float]) -> None:
    """Give a state of version 3 or older the speed's parameters, and a prior at its own values."""
    fit, tilt, added = state.fit, state.tilt, OFFSET - SPEED
    if len(fit.values) == PARAMETERS:
        return
    vectors = fit.values, fit.gradient, fit.jacobian, state.heading.error_jacobian
    for row in *vectors, *fit.information, *tilt.error_jacobian, *tilt.velocity_jacobian:
        row[SPEED:SPEED] = [0.0] * added
    fit.information[SPEED:SPEED] = [[0.0] * PARAMETERS for _ in range(added)]
    fit.factor = [[0.0] * PARAMETERS for _ in range(PARAMETERS)]
    state.gains.prior, fit.prior, fit.prior_mean = prior, list(prior), list(fit.values)
    up = rotation_matrix((state.x, state.y, state.z, state.w))[2]
    tilt.body_force[0], tilt.world_force[0] = list(up), [0.0, 0.0, 1.0]
