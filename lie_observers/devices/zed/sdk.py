"""Finding the ZED SDK, and what its error codes mean to the user."""

from importlib import import_module
from typing import Any

from lie_observers.errors import UnavailableError

_INSTALL = (
    "Install the ZED SDK from stereolabs.com, then run /usr/local/zed/get_python_api.py with the "
    "Python that runs this program."
)
_NO_GPU = (
    "The ZED SDK finds no NVIDIA GPU that it can use. Check nvidia-smi, and in a container start "
    "it with --gpus all."
)
_REINSTALL = f"The ZED SDK's installation is broken. {_INSTALL}"
_BANDWIDTH = "Give it a USB 3 port of its own, or lower zed.resolution or zed.frame_rate."
_REPLUG = "Check its cable and that the port is USB 3, and that no other program has it open."

# Trying again cannot help with these.
_FATAL = {
    "NO_GPU_DETECTED": _NO_GPU,
    "NO_GPU_COMPATIBLE": _NO_GPU,
    "NVIDIA_DRIVER_OUT_OF_DATE": "The NVIDIA driver is too old for the ZED SDK. Update it.",
    "NOT_ENOUGH_GPU_MEMORY": "The GPU's memory is full. Choose a lighter zed.depth_mode or "
    "zed.resolution, or close other programs.",
    "CORRUPTED_SDK_INSTALLATION": _REINSTALL,
    "INCOMPATIBLE_SDK_VERSION": _REINSTALL,
    "INVALID_RESOLUTION": "This model lacks that video mode. Set zed.resolution to auto.",
    "INVALID_SVO_FILE": "It is no SVO file, or it is damaged. Try the SDK's ZED_SVO_Editor.",
    "SVO_UNSUPPORTED_COMPRESSION": "This GPU cannot decode it. Record with another compression.",
}
_TRANSIENT = {
    "CAMERA_NOT_DETECTED": f"No such camera is connected. {_REPLUG}",
    "CAMERA_REBOOTING": f"The connection was lost. {_REPLUG}",
    "CAMERA_DETECTION_ISSUE": _REPLUG,
    "CANNOT_START_CAMERA_STREAM": _REPLUG,
    "CAMERA_FAILED_TO_SETUP": _BANDWIDTH,
    "LOW_USB_BANDWIDTH": _BANDWIDTH,
    "CAMERA_EXCEEDS_BANDWIDTH": "Lower zed.resolution or zed.frame_rate.",
    "SENSORS_NOT_AVAILABLE": "Its IMU cannot be opened. Unplug it and plug it in again.",
    "CALIBRATION_FILE_NOT_AVAILABLE": "The SDK fetches a camera's calibration when it first opens "
    "it. Connect to the internet once, or copy SN<serial>.conf to /usr/local/zed/settings.",
    "CORRUPTED_FRAME": "The image looks wrong to the SDK. Check the lenses and the cable.",
    "CONFIGURATION_FALLBACK": "The SDK chose another mode. Check zed.resolution.",
}


class CameraError(UnavailableError):
    """The SDK gave an error code. The camera may come back unless it is `fatal`."""

    def __init__(self, what: str, code: Any) -> None:
        super().__init__(f"{what} {explain(code)}")
        self.code: str = code.name
        self.fatal = code.name in _FATAL


def load_sdk() -> Any:
    """The module `pyzed.sl`, or an error that says what is missing."""
    try:
        sl = import_module("pyzed.sl")
    except ModuleNotFoundError as error:
        if error.name == "pyzed":
            cause = "The ZED SDK's Python API is not installed."
        elif error.name == "pyzed.sl":
            cause = "This pyzed is not Stereolabs': PyPI's is unrelated, so `pip uninstall pyzed`."
        else:
            cause = f"The ZED SDK's Python API needs {error.name}."
        raise UnavailableError(f"{cause} {_INSTALL}") from None
    # A wheel that was built for another NumPy raises ValueError.
    except (ImportError, ValueError) as error:
        remedy = _NO_GPU if "libcuda." in str(error) or "libnv" in str(error) else _INSTALL
        raise UnavailableError(f"pyzed.sl does not load ({error}). {remedy}") from None
    if major_version(sl) < 4:
        raise UnavailableError(f"ZED SDK {sl.Camera.get_sdk_version()} is too old. {_INSTALL}")
    return sl


def major_version(sl: Any) -> int:
    """4 for SDK 4.2.5."""
    return int(sl.Camera.get_sdk_version().partition(".")[0])


def succeeded(code: Any) -> bool:
    """Whether a call gave its result. The codes below SUCCESS are warnings, with one exception."""
    return bool(code.value <= 0 and code.name != "CAMERA_REBOOTING")


def explain(code: Any) -> str:
    """The code's name in brackets, then its cause and remedy."""
    advice = {**_FATAL, **_TRANSIENT}.get(code.name, "Run the SDK's ZED_Diagnostic tool.")
    return f"({code.name}). {advice}"
