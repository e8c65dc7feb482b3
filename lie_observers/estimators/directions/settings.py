"""The settings of the direction sensors, and of the observers that follow them."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.geometry import sphere
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class DirectionSettings(Settings):
    """Sun sensors, star trackers and their like. Only the ratios of the weights matter."""

    direction_topics: tuple[str, ...] = setting(
        (), "Vector3Stamped topics, each a known world direction as its sensor sees it."
    )
    direction_references: tuple[float, ...] = setting(
        (), "Those directions in the world: east, north and up for each topic in turn."
    )
    direction_weights: tuple[float, ...] = setting(
        (), "One weight for each topic. Empty means 1 each.", low=0.0, high=1e12
    )
    direction_accel_weight: float = setting(
        1.0,
        "The weight of the accelerometer as the direction up, for every observer but inertial. "
        "0 leaves it out.",
        low=0.0,
        high=1e12,
        live=True,
    )
    direction_mag_weight: float = setting(
        0.5,
        "The weight of the magnetometer as the direction north, for every observer but inertial. "
        "0 leaves it out.",
        low=0.0,
        high=1e12,
        live=True,
    )
    direction_time_constant: float = setting(
        2.0,
        "How long those observers average the directions. Longer rejects more noise, and needs a "
        "better gyro.",
        unit="s",
        low=0.001,
        high=1e6,
        live=True,
    )
    direction_bias_time_constant: float = setting(
        20.0,
        "How long the variational observer takes to learn the gyro's bias. 0 learns none.",
        unit="s",
        low=0.0,
        high=1e6,
        live=True,
    )
    direction_timeout: float = setting(
        2.0,
        "How long a sensor's last direction stays in use, and how late one may arrive.",
        unit="s",
        low=0.01,
        high=600.0,
        live=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.direction_topics)
        if len(set(self.direction_topics)) < count or "" in self.direction_topics:
            raise SettingError("direction_topics has an empty or repeated name. Give each once.")
        if len(self.direction_references) != 3 * count:
            raise SettingError(
                f"direction_references has {len(self.direction_references)} numbers. Give it "
                f"{3 * count}: east, north and up for each of direction_topics."
            )
        if len(self.direction_weights) not in (0, count):
            raise SettingError(
                f"direction_weights has {len(self.direction_weights)} numbers. Give it one for "
                "each of direction_topics, or none."
            )
        if not np.reshape(self.direction_references, (-1, 3)).any(axis=1).all():
            raise SettingError("direction_references holds a zero vector. Give each a direction.")

    def sensors(self) -> dict[str, tuple[Array, float]]:
        """Each topic's unit world direction (3,) and weight."""
        references = map(sphere.normalise, np.reshape(self.direction_references, (-1, 3)))
        weights = self.direction_weights or (1.0,) * len(self.direction_topics)
        return dict(zip(self.direction_topics, zip(references, weights, strict=True), strict=True))
