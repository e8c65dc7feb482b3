"""The nodes' Fast DDS profiles: quick to be found, and with room for pictures.

A restarted node may not find another before that one's next announcement, by default 3 s away.

All that a process sends to others on its machine passes through one segment, of 512 kB by default.
A larger message overwrites the IMU samples and images that are not yet read, and those arrive
seconds late or never.

A restarted node would get the port of the one that was killed, to which publishers go on sending
for 20 s. Their reopening of that port can delete the new node's. And the fragments of an image that
were meant for the dead reader can leave a freed sample in the new one's history, on which Fast DDS
then loops for ever. So each start takes a port at random.
"""

import os
import random
import shutil
import tempfile
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_TRANSPORT_VARIABLES = ("FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")
_DEFAULT_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
_KILTED = 9  # rclpy's major version
_SEGMENTS = Path("/dev/shm")
_LEAST_FREE = 32 * 2**20  # bytes: twice the profiles' segment. A container has 64 MB by default.
# Data ports are odd. These leave 30 participants within the domain's 250 ports, for firewalls.
_PORT_OFFSETS = range(27, 189, 2)


def select_profile(pictures: bool, environment: MutableMapping[str, str] = os.environ) -> None:
    """Select the package's profile, unless the user has set Fast DDS up. Call it before rclpy."""
    if not _is_set_up(environment):
        environment.update([profile_setting(pictures, environment)])


@contextmanager
def node_profile(pictures: bool) -> Iterator[None]:
    """The same for the node that is made in the block, with a new data port."""
    if _is_set_up(os.environ):
        yield
        return
    variable, path = profile_setting(pictures)
    port = f"<rtps><port><offsetd3>{random.choice(_PORT_OFFSETS)}</offsetd3></port>"
    with tempfile.NamedTemporaryFile("w", prefix="lie-observers-", suffix=".xml") as file:
        file.write(Path(path).read_text().replace("<rtps>", port))
        file.flush()
        for name in _PROFILE_VARIABLES:
            os.environ.pop(name, None)
        os.environ[variable] = file.name
        yield
    os.environ[variable] = path


def profile_setting(pictures: bool, environment: Mapping[str, str] = os.environ) -> tuple[str, str]:
    """The variable that selects a profile, and the path of the one that suits."""
    large = pictures and _SEGMENTS.is_dir() and shutil.disk_usage(_SEGMENTS).free >= _LEAST_FREE
    local = environment.get("ROS_LOCALHOST_ONLY") == "1" or (
        environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
        and environment.get("ROS_DISTRO") != "humble"
    )
    name = ("localhost" if local else "network") if large else "plain"
    return _profile_variable(), str(Path(__file__).with_name(f"fastdds_{name}.xml"))


def _is_set_up(environment: Mapping[str, str]) -> bool:
    """Whether the user has configured Fast DDS, other than by naming a profile of this package."""
    files = filter(None, map(environment.get, _PROFILE_VARIABLES))
    return (
        any(Path(file).resolve().parent != Path(__file__).resolve().parent for file in files)
        or any(map(environment.get, _TRANSPORT_VARIABLES))
        or any(map(os.path.exists, _DEFAULT_FILES))
    )


def _profile_variable() -> str:
    # Distributions before Kilted know only the old name, and later ones warn of it.
    new, old = _PROFILE_VARIABLES
    try:
        return new if int(metadata.version("rclpy").partition(".")[0]) >= _KILTED else old
    except metadata.PackageNotFoundError:
        return old
