"""A DDS domain of one's own on this machine, so that a replay or a test disturbs no robot."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from lie_observers.errors import UnavailableError

# Low ids are the ones that people pick, and those above 101 reach into Linux's ephemeral ports.
_DOMAINS = range(50, 102)
_FIRST_PORT, _PORTS_A_DOMAIN = 7400, 250  # by the RTPS specification
_FIRST_PARTICIPANT_PORT = 10
_CLAIM_PORT = 249  # the domain's last port, which only its 120th participant would use


def local_discovery() -> dict[str, str]:
    """The environment that keeps discovery on this machine."""
    found = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    if os.environ.get("ROS_DISTRO") == "humble":
        found["ROS_LOCALHOST_ONLY"] = "1"
    return found


@contextmanager
def private_domain() -> Iterator[dict[str, str]]:
    """Claim an unused domain, and give the environment that selects it."""
    for step in range(len(_DOMAINS)):
        domain = _DOMAINS[(os.getpid() + step) % len(_DOMAINS)]
        base = _FIRST_PORT + _PORTS_A_DOMAIN * domain
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", base + _CLAIM_PORT))
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", base + _FIRST_PARTICIPANT_PORT))
            except OSError:
                continue
            yield {**local_discovery(), "ROS_DOMAIN_ID": str(domain)}
            return
    raise UnavailableError(
        f"None of the DDS domains {_DOMAINS[0]} to {_DOMAINS[-1]} is free on the loopback "
        "interface. Check that it is up, and stop nodes that are left over."
    )
