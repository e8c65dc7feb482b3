"""The nodes' Fast DDS profiles: quick to be found, and with room for images.

A restarted node may not find another before that one's next announcement, by default 3 s away.

All that a process sends to others on its machine passes through one segment, of 512 kB by default.
A larger message overwrites the IMU samples and images that are not yet read, and those arrive
seconds late or never.
"""

import os
import shutil
from collections.abc import Mapping, MutableMapping
from importlib import metadata
from pathlib import Path

from lie_observers import ros

_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_TRANSPORT_VARIABLES = ("FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")
_DEFAULT_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
_KILTED = 9  # rclpy's major version
_SEGMENTS = Path("/dev/shm")
_LEAST_FREE = 32 * 2**20  # bytes: twice the profiles' segment. A container has 64 MB by default.


def select_profile(images: bool, environment: MutableMapping[str, str] = os.environ) -> None:
    """Select the package's profile, unless the user has set Fast DDS up. Call it before rclpy."""
    is_set_up = any(map(environment.get, (*_PROFILE_VARIABLES, *_TRANSPORT_VARIABLES)))
    if not is_set_up and not any(map(os.path.exists, _DEFAULT_FILES)):
        environment.update([profile_setting(images, environment)])


def profile_setting(images: bool, environment: Mapping[str, str] = os.environ) -> tuple[str, str]:
    """The variable that selects a profile, and the path of the one that suits."""
    large = images and _SEGMENTS.is_dir() and shutil.disk_usage(_SEGMENTS).free >= _LEAST_FREE
    local = environment.get("ROS_LOCALHOST_ONLY") == "1" or (
        environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
        and environment.get("ROS_DISTRO") != "humble"
    )
    name = ("localhost" if local else "network") if large else "plain"
    return _profile_variable(), str(Path(ros.__file__).with_name(f"fastdds_{name}.xml"))


def _profile_variable() -> str:
    # Distributions before Kilted know only the old name, and later ones warn of it.
    new, old = _PROFILE_VARIABLES
    try:
        return new if int(metadata.version("rclpy").partition(".")[0]) >= _KILTED else old
    except metadata.PackageNotFoundError:
        return old
