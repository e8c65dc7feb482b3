"""Tracker's UDP object stream as stamped poses."""

from collections import Counter

from lie_observers.devices.vicon.datagram import Datagram, parse_datagram
from lie_observers.devices.vicon.frame_clock import FrameClock
from lie_observers.devices.vicon.objects import Objects
from lie_observers.devices.vicon.settings import ViconSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, PoseSample

_MAX_REORDERING = 100  # frames; a longer step back is a restart
_REORDERING_TIMEOUT = NANOSECONDS  # and so is any step back this long after the newest frame
_MAX_HELD = 10_000  # datagrams
_COUNTS = ("datagrams", "malformed", "from other senders", "repeated", "out of order", "restarts")


class TrackerStream:
    """Takes datagrams with their receive times in ns. It reads no clock and no socket."""

    def __init__(
        self, settings: ViconSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings = settings or ViconSettings()
        self._notices = notices or Notices()
        self._clock = FrameClock(self._settings.rate)
        self._objects = Objects(self._settings, self._notices)
        self._counts = Counter(dict.fromkeys(_COUNTS, 0))
        self._held: list[Datagram] = []
        self._newest = -1
        self._newest_received = 0
        self._newest_of: dict[str, int] = {}
        self._jumps_reported = 0

    def status(self) -> dict[str, object]:
        """Counts, the objects and the frame rate."""
        return {**self._counts, **self._objects.status(), "rate": round(self._clock.rate, 3)}

    def process(self, data: bytes, received: int, sender: str = "") -> list[PoseSample]:
        """The poses that can now be stamped: as a rule, those of this datagram."""
        datagram = self._accept(data, sender)
        if datagram is None:
            return []
        samples = []
        step = datagram.frame_number - self._newest
        stale = abs(received - self._newest_received) > _REORDERING_TIMEOUT
        if step < -_MAX_REORDERING or (step < 0 and stale):
            samples = self.flush()
            self._restart(datagram.frame_number)
        if datagram.frame_number > self._newest:
            self._newest, self._newest_received = datagram.frame_number, received
            self._clock.observe(datagram.frame_number, received)
            self._notices.clear("vicon paused")
        elif stale:
            self._notices.warn(
                "vicon paused",
                f"The frame number stays at {self._newest}, so nothing is published. "
                "Tracker is paused: set it live.",
            )
        self._held.append(datagram)
        return samples + self.flush(received if len(self._held) < _MAX_HELD else None)

    def flush(self, now: int | None = None) -> list[PoseSample]:
        """The poses whose stamps were pending for too long by `now`. Without it, all of them."""
        self._clock.resolve(now)
        if self._clock.pending:
            return []
        if self._clock.jumps > self._jumps_reported:
            self._report_jump()
        held, self._held = self._held, []
        return [sample for datagram in held for sample in self._samples(datagram)]

    def _accept(self, data: bytes, sender: str) -> Datagram | None:
        self._counts["datagrams"] += 1
        if self._settings.sender not in ("", sender):
            self._counts["from other senders"] += 1
            self._notices.warn(
                "vicon sender",
                f"Datagrams from {sender} are dropped, as vicon.sender is "
                f"{self._settings.sender}. Change it if that is the Vicon PC.",
            )
            return None
        self._notices.clear("vicon sender")
        datagram = parse_datagram(data, self._settings.rotation)
        if datagram is None:
            self._counts["malformed"] += 1
            self._notices.warn(
                "vicon malformed",
                f"A datagram of {len(data)} bytes from {sender or 'the network'} is not Tracker's "
                "UDP object stream, and is dropped. Check what else sends to this port.",
            )
        else:
            self._notices.clear("vicon malformed")
        return datagram

    def _samples(self, datagram: Datagram) -> list[PoseSample]:
        number, fresh = datagram.frame_number, {}
        for body in datagram.bodies:
            newest = self._newest_of.get(body.name, -1)
            if number > newest:
                fresh[body.name] = body
            else:
                self._counts["repeated" if number == newest else "out of order"] += 1
        if datagram.bodies and not fresh:
            return []
        samples = self._objects.samples(self._clock.stamp(number), list(fresh.values()))
        self._newest_of.update({name: number for name in fresh if name in self._objects})
        return samples

    def _restart(self, number: int) -> None:
        self._counts["restarts"] += 1
        self._notices.warn(
            "vicon restart",
            f"Frame numbers went back from {self._newest} to {number}, which is taken as Tracker "
            "restarting. If two programs send to this port, set vicon.sender.",
        )
        self._notices.clear("vicon restart")
        self._newest = -1
        self._newest_of.clear()
        self._clock.restart()

    def _report_jump(self) -> None:
        self._jumps_reported = self._clock.jumps
        remedy = (
            f"Check that vicon.rate, {self._settings.rate:g} Hz, is Tracker's, or set it to 0."
            if self._settings.rate
            else "Check whether Tracker was paused, or this machine's clock was set."
        )
        self._notices.warn(
            "vicon time",
            f"Frame numbers and receive time have diverged, so the stamps start afresh. {remedy}",
        )
        self._notices.clear("vicon time")
