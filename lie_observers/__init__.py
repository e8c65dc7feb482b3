"""Attitude, pointing and pose observers on Lie groups."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts without NumPy, Numba or OpenCV.
_EXPORTS = {
    "AttitudeEstimator": "estimators.attitude.estimator",
    "AttitudeResult": "estimators.attitude.estimator",
    "AttitudeSettings": "estimators.attitude.settings",
    "estimate_attitude": "estimators.attitude.estimator",
    "GainSettings": "estimators.schemes.settings",
    "CompareSettings": "evaluation.settings",
    "compare_trajectories": "evaluation.api",
    "FrontEnd": "vision.front_end",
    "VisionSettings": "vision.settings",
    "PoseEstimator": "estimators.pose.estimator",
    "PoseSettings": "estimators.pose.settings",
    "FrameSettings": "frames",
    "StampSettings": "estimators.timing",
    "ImuUnits": "imu_units",
    "CameraSample": "samples",
    "CloudSample": "samples",
    "DepthSample": "samples",
    "ImageSample": "samples",
    "ImuSample": "samples",
    "MagSample": "samples",
    "DirectionSample": "samples",
    "PoseEstimate": "samples",
    "RelativeVectors": "samples",
    "TransformSample": "samples",
    "TwistSample": "samples",
    "VelocitySample": "samples",
    "Run": "api",
    "read_measurements": "api",
    "read_samples": "api",
    "read_truth": "api",
    "run": "api",
    "Notices": "notices",
    "InputError": "errors",
    "SettingError": "errors",
    "UnavailableError": "errors",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
