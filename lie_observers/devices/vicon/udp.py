"""The socket on which Tracker's datagrams arrive."""

import errno
import socket
import time
from typing import NamedTuple

from lie_observers.devices.vicon.settings import ListenSettings
from lie_observers.errors import UnavailableError

_MAX_DATAGRAM = 65535
_BUFFER = 2**21  # bytes that wait while the process is held up; the system may grant fewer


class Arrival(NamedTuple):
    """A datagram, and when it was read on the monotonic clock, in ns."""

    monotonic: int
    data: bytes
    sender: str


class TrackerSocket:
    """Only receives."""

    def __init__(self, settings: ListenSettings) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        try:
            self._socket.bind((settings.bind_address, settings.port))
        except (OSError, TypeError, ValueError) as error:
            self.close()
            remedy = (
                "One bridge serves every robot: use the one that runs, or set another port."
                if getattr(error, "errno", None) == errno.EADDRINUSE
                else "Set bind_address to an address of this machine, not the Vicon PC's, and "
                "port to Tracker's."
            )
            raise UnavailableError(
                f"Cannot receive on {settings.bind_address}:{settings.port} ({error}). {remedy}"
            ) from None

    def receive(self, timeout: float) -> Arrival | None:
        """The next datagram, or None after `timeout` s."""
        self._socket.settimeout(timeout)
        try:
            data, (sender, _) = self._socket.recvfrom(_MAX_DATAGRAM)
        except TimeoutError:
            return None
        return Arrival(time.monotonic_ns(), data, sender)

    def close(self) -> None:
        """Free the port."""
        self._socket.close()
