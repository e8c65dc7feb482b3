from pathlib import Path
from xml.etree import ElementTree

import pytest

from lie_observers.ros.startup.fastdds import select_profile

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


def selected(images, environment):
    select_profile(images, environment)
    [path] = (value for name, value in environment.items() if name.endswith("PROFILES_FILE"))
    assert Path(path).parts[-3:-1] == ("lie_observers", "ros")  # as users' scripts name it
    profile = ElementTree.parse(path)
    assert profile.findtext(".//{*}leaseAnnouncement/{*}sec") == "0"
    return profile


def test_a_node_without_images_keeps_the_usual_transports():
    rtps = selected(False, {}).find(".//{*}rtps")
    assert [each.tag.partition("}")[2] for each in rtps] == ["builtin"]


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
    profile = selected(True, environment)
    assert [each.text for each in profile.findall(".//{*}type")] == transports
    assert len(profile.findall(".//{*}userTransports/*")) == len(transports)


@pytest.mark.parametrize("name", ["FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS"])
def test_a_users_own_setup_is_left_alone(name):
    environment = {name: "mine"}
    select_profile(True, environment)
    assert environment == {name: "mine"}
