"""Two hosts: network namespaces that are joined to each other and to nothing else."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

ADDRESSES = ("10.77.0.1", "10.77.0.2")

# UDP alone, so no shared memory, and the two hosts as static peers in place of multicast.
_PEERS = "".join(f"<locator><udpv4><address>{a}</address></udpv4></locator>" for a in ADDRESSES)
_PROFILE = f"""<?xml version="1.0"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors><transport_descriptor>
    <transport_id>udp</transport_id><type>UDPv4</type>
    <maxInitialPeersRange>8</maxInitialPeersRange>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="host" is_default_profile="true"><rtps>
    <userTransports><transport_id>udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <builtin>
      <metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>
      <initialPeersList>{_PEERS}</initialPeersList>
    </builtin>
  </rtps></participant>
</profiles>
"""
_CYCLONE = (
    "<General><AllowMulticast>false</AllowMulticast></General>"
    "<Discovery><ParticipantIndex>auto</ParticipantIndex><Peers>"
    + "".join(f'<Peer address="{address}"/>' for address in ADDRESSES)
    + "</Peers></Discovery>"
)


@dataclass
class Host:
    pid: int
    environment: dict

    @property
    def prefix(self):
        """What goes before a command, to run it on this host."""
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net"]

    def ip(self, words):
        subprocess.run([*self.prefix, "ip", *words.split()], check=True)

    def wait_for_carrier(self):
        """Linux marks a link as running up to a second late, and DDS ignores one that is not."""
        command, end = [*self.prefix, "ip", "link", "show", "wire"], time.monotonic() + 30
        while "state UP" not in subprocess.check_output(command, text=True):
            assert time.monotonic() < end, "The wire between the hosts never came up."
            time.sleep(0.05)

    def received_bytes(self):
        lines = Path(f"/proc/{self.pid}/net/dev").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if "wire:" in line)


def can_make_hosts():
    if os.geteuid() != 0 or not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


@contextmanager
def two_hosts(folder):
    profile = folder / "hosts.xml"
    profile.write_text(_PROFILE)
    environment = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "ROS_LOCALHOST_ONLY": "0",
        "CYCLONEDDS_URI": _CYCLONE,
        "FASTDDS_DEFAULT_PROFILES_FILE": str(profile),
        "FASTRTPS_DEFAULT_PROFILES_FILE": str(profile),
    }
    with ExitStack() as stack:
        hosts = []
        for _ in ADDRESSES:
            # The namespace lasts until this process's input closes.
            command = ["unshare", "--net", "sh", "-c", "echo; cat"]
            holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            stack.enter_context(holder).stdout.readline()
            hosts.append(Host(holder.pid, environment))
        hosts[0].ip(f"link add wire type veth peer name wire netns {hosts[1].pid}")
        for host, address in zip(hosts, ADDRESSES, strict=True):
            for words in (
                f"address add {address}/30 dev wire",
                "link set wire up",
                "link set lo up",
            ):
                host.ip(words)
        for host in hosts:
            host.wait_for_carrier()
        yield hosts
