from xml.etree import ElementTree

import pytest

from lie_observers.ros.shared_memory import enlarge_shared_memory

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


@pytest.mark.parametrize(
    ("environment", "transports"),
    [
        ({}, ["SHM", "UDPv4"]),
        ({RANGE: "SUBNET", "ROS_LOCALHOST_ONLY": "0"}, ["SHM", "UDPv4"]),
        ({RANGE: "LOCALHOST", "ROS_DISTRO": "humble"}, ["SHM", "UDPv4"]),
        ({RANGE: "LOCALHOST"}, ["SHM"]),
        ({"ROS_LOCALHOST_ONLY": "1", "ROS_DISTRO": "humble"}, ["SHM"]),
    ],
)
def test_the_profile_neither_opens_nor_closes_the_network(environment, transports):
    enlarge_shared_memory(environment)
    [path] = (value for name, value in environment.items() if name.endswith("PROFILES_FILE"))
    profile = ElementTree.parse(path)
    assert [each.text for each in profile.findall(".//{*}type")] == transports
    assert len(profile.findall(".//{*}userTransports/*")) == len(transports)


@pytest.mark.parametrize("name", ["FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS"])
def test_a_users_own_setup_is_left_alone(name):
    environment = {name: "mine"}
    enlarge_shared_memory(environment)
    assert environment == {name: "mine"}
