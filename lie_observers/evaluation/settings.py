"""How an estimate is associated with, aligned to and scored against a truth."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from lie_observers.errors import SettingError
from lie_observers.settings import Settings, setting

Rule = Literal["none", "world", "full"]  # what a data set's published figures allow to be fitted


@dataclass(frozen=True)
class CompareSettings(Settings):
    """Each offset is fitted unless it is given, switched off, or ruled out by `alignment`."""

    prefix: ClassVar[str] = "compare."

    alignment: str = setting(
        "auto",
        "What may be fitted: time offset, world frame and hand-eye transform (full), the world "
        "frame alone, or nothing. auto is none for BROAD, world for TUM, EuRoC and KITTI, "
        "else full.",
        choices=("auto", "full", "world", "none"),
    )
    fit_clock: bool = setting(True, "Find the time offset from the motion.")
    fit_world: bool = setting(True, "Find the transform between the world frames (Umeyama).")
    fit_body: bool = setting(True, "Find the marker-to-sensor (hand-eye) transform.")
    time_offset: float = setting(
        0.0,
        "Added to truth stamps. Any value but 0 is used in place of a fit.",
        unit="s",
        low=-4e9,
        high=4e9,
    )
    world_transform: tuple[float, ...] = setting(
        (),
        "The estimate's world in the truth's world, as x y z qx qy qz qw, in place of a fit.",
        lengths=(0, 7),
    )
    body_transform: tuple[float, ...] = setting(
        (),
        "The estimated body in the marker body's frame, as x y z qx qy qz qw, in place of a fit.",
        lengths=(0, 7),
    )
    pairing: str = setting(
        "auto",
        "The association: nearest stamps within 10 ms, as in evo, or interpolate the denser side. "
        "auto is nearest where no time offset or hand-eye transform is in play.",
        choices=("auto", "nearest", "interpolate"),
    )
    max_gap: float = setting(
        0.0,
        "The longest step between rows that is interpolated. 0 means 2.5 sample periods.",
        unit="s",
        low=0.0,
        high=3600.0,
    )
    relative_span: float = setting(
        1.0, "The time step of the relative pose error (RPE).", unit="s", low=0.001, high=3600.0
    )
    up_axis: str = setting(
        "z",
        "The truth's vertical axis, which splits a pose's attitude error into heading and "
        "inclination. An attitude estimate's own vertical is used for it.",
        choices=("x", "y", "z"),
    )
    start: float = setting(
        0.0,
        "What is fitted and scored begins this long after the estimate's first stamp.",
        unit="s",
        low=0.0,
        high=1e9,
    )
    end: float = setting(
        0.0, "And it ends this long after it. 0 is the end of the run.", unit="s", low=0.0, high=1e9
    )
    skip_transient: bool = setting(
        True, "Leave a convergence from far off out of the alignment. Its errors still count."
    )
    settled_angle: float = setting(
        5.0, "The attitude has settled once its error stays under this.", unit="°", low=0.0
    )
    settled_distance: float = setting(
        0.1, "The position has settled once its error stays under this.", unit="m", low=0.0
    )
    settled_time: float = setting(
        5.0, "How long an error must stay under its bound to have settled.", unit="s", low=0.0
    )
    velocity_span: float = setting(
        0.0,
        "The width of the central difference that makes velocities of poses. Longer has less of "
        "their noise, and misses faster motion. 0 is two periods of the slower side, or 0.02 s.",
        unit="s",
        low=0.0,
        high=60.0,
    )
    pointing: bool = setting(
        False,
        "Score one direction alone. `run`, `live` and `compare` set it for a pointing estimate.",
    )
    pointing_reference: tuple[float, ...] = setting(
        (), "That direction in the truth's world, as x y z, in place of a fit.", lengths=(0, 3)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.end and self.end <= self.start:
            raise SettingError(
                f"{self.prefix}end is {self.end:g} s, and {self.prefix}start {self.start:g} s. "
                "Give an end after the start, or 0 for the end of the run."
            )
        if self.pointing_reference and not any(self.pointing_reference):
            raise SettingError(f"{self.prefix}pointing_reference is zero. Give it a direction.")
        for name in ("world_transform", "body_transform"):
            values = getattr(self, name)
            if values and abs(math.hypot(*values[3:]) - 1) > 0.05:
                raise SettingError(
                    f"{self.prefix}{name} does not end in a unit quaternion. "
                    "Give it x y z qx qy qz qw."
                )
