"""Gives the fields of an older pickled `AttitudeEstimator` their present names."""

from typing import Any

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
        "reference_seen": "reference_time",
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
        "anchor": "prior_share",
        "slack": "inflation",
        "row": "jacobian",
        "field_row": "field_jacobian",
    },
    "Health": {
        "gyro_silence": "gyro_outage",
        "pinned": "clipped_time",
        "pinned_needs": "clipped_threshold",
    },
}


class Migrated:
    """A base class that applies `RENAMED` on unpickling."""

    __slots__ = ()

    def __setstate__(self, state: Any) -> None:
        renamed = RENAMED.get(type(self).__name__, {})
        # A class with slots is pickled as (None, its fields).
        for name, value in (state[1] if isinstance(state, tuple) else state).items():
            setattr(self, renamed.get(name, name), value)
