"""A stereo baseline as the CameraInfos' P give it, against that of the cameras' transform."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.notices import Notices

_KEY = "check.baseline"
_SHORTEST, _LONGEST = 0.008, 3.0  # m: lenses side by side in a phone, and on an aircraft's wings
_TOLERANCE = 0.03  # between the two: a drawing's figure is within a millimetre or two of 5 cm


def is_reversed(left_from_right: Array | None) -> bool:
    """Whether the transform puts the right camera on the left."""
    if left_from_right is None:
        return False
    x, y, z = left_from_right[:3, 3]
    return bool(-x > abs(y) + abs(z))


def choose_baseline(
    by_projection: float, left_from_right: Array | None, sign_matters: bool, notices: Notices
) -> float:
    """The baseline in m: P's, unless that is zero, or is absurd where the transform's is not.

    With `sign_matters` the images are not rotated by the transform, which has to point right.
    """
    by_transform = 0.0 if left_from_right is None else float(np.linalg.norm(left_from_right[:3, 3]))
    chosen = abs(by_projection) or by_transform
    in_info = "P[0, 3] of the right CameraInfo, which is -fx times the baseline in m"
    in_tf = "the cameras' transform in TF, static_transforms, the calibration or input.baseline"
    if by_projection and by_transform and abs(chosen / by_transform - 1) > _TOLERANCE:
        if _is_plausible(by_transform) and not _is_plausible(chosen):
            chosen, remedy = by_transform, f"The transform's is used. Correct {in_info}."
        elif _is_plausible(chosen) and not _is_plausible(by_transform):
            remedy = f"CameraInfo's is used. Correct {in_tf}."
        else:
            remedy = (
                "CameraInfo's is used, and the path's size is in proportion to it. Measure between "
                f"the lenses, and correct either {in_tf}, or {in_info}."
            )
        fault = (
            f"is {abs(by_projection):.4g} m by CameraInfo, but {by_transform:.4g} m by the "
            f"transform between the cameras. {remedy}"
        )
    elif not _is_plausible(chosen):
        fault = (
            f"is {chosen:.4g} m, which hardly any rig has, and the path's size is in proportion to "
            f"it. Check for millimetres in {in_info if by_projection else in_tf}."
        )
    elif by_projection < 0 or (sign_matters and is_reversed(left_from_right)):
        fault = (
            f"has the wrong sign, which puts the right camera on the left. It is taken as "
            f"{chosen:.4g} m. Check {in_info if by_projection < 0 else in_tf}, and that left and "
            "right are not swapped."
        )
    else:
        notices.clear(_KEY)
        return chosen
    notices.warn(_KEY, f"The stereo baseline {fault}")
    return chosen


def _is_plausible(baseline: float) -> bool:
    return _SHORTEST <= baseline <= _LONGEST
