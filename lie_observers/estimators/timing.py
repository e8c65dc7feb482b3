"""The estimators' settings for stamps. The rule itself is in `lie_observers.stamps`."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting
from lie_observers.stamps.repair import StampRepair

# A pickled AttitudeEstimator of version 1 looks for StampRepair here.
__all__ = ["StampRepair", "StampSettings"]


@dataclass(frozen=True)
class StampSettings(Settings):
    """What stands in for an IMU's stamps."""

    constant_dt: float = setting(
        0.0,
        "A fixed sample period to use in place of stamps. 0 uses the stamps.",
        unit="s",
        low=0.0,
        high=1.0,
    )
