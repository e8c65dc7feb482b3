"""Plays any recording that `run` reads onto the sensor topics, with `/clock`."""

import math
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from lie_observers.deployment.settings.common import ReplaySettings
from lie_observers.errors import SettingError
from lie_observers.files.config import Config
from lie_observers.offline.job import open_job, read_truth
from lie_observers.ros.runtime import lockstep, transforms
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import message_class
from lie_observers.ros.runtime.ports import profile
from lie_observers.ros.runtime.replay_outputs import SensorOutputs, TruthOutput
from lie_observers.samples import NANOSECONDS, Sample, TransformSample

_TICK = 0.005  # s
_LONGEST_BURST = 0.05  # s of sending before the nodes' reports are read
_CLOCK_PERIOD = 0.01  # s of wall time
_LONGEST_PAUSE = 5.0  # s that a gap in the recording is played for
_MAX_CATCH_UP = 0.1  # s that are made good after the nodes held the replay back
_DISCOVERY_TIME = 2.0  # s for subscribers outside the lockstep to be found, and to hear the end


class ReplayNode(BaseNode):
    """Sends each sample when it is due and the nodes in `replay.wait_for` have room, then exits."""

    def __init__(self) -> None:
        super().__init__("replay_node")
        settings = self.settings(ReplaySettings)
        if not settings.inputs:
            raise SettingError("There is nothing to play. Set replay.inputs to a recording's path.")
        config = Config(overrides=self.parameters.given)
        job = open_job([*map(Path, settings.inputs)], config, self.notices)
        truth = read_truth(job, Path(settings.truth) if settings.truth else None, self.notices)
        if job.recording.transforms:
            transforms.publish_mountings(self, job.recording.transforms)
        self._sensors = SensorOutputs(self, job.roles)
        self._truth = TruthOutput(self, truth)
        self._leader = lockstep.Leader(self, settings.wait_for, self.outputs, settings.patience)
        self._clock_out = self.create_publisher(
            message_class("rosgraph_msgs/msg/Clock"), "/clock", profile(1)
        )
        self._samples = _stamped(job.samples(self._show))
        self._percent = 0
        self._pace = Pace(settings.rate)
        self._next = next(self._samples, None)
        self._linger = 0.0 if settings.wait_for else _DISCOVERY_TIME
        self._wait_until = time.monotonic() + self._linger
        self._clock_due = 0.0
        self._has_closed = self._done = False
        self.every(_TICK, self._play)

    def status(self) -> Mapping[str, object]:
        return {"percent played": self._percent}

    def _play(self) -> None:
        start = time.monotonic()
        if start < self._wait_until:
            return
        if self._done:
            self.stopping = True
            return
        while time.monotonic() - start < _LONGEST_BURST and self._leader.may_send():
            if not self._send_next():
                break
        self._leader.announce()
        if self._next is None and self._truth.ended and not self._has_closed:
            self._has_closed = True
            self.publish_closing_diagnostics()
        if self._has_closed and self._leader.finish_followers():
            self._done, self._wait_until = True, time.monotonic() + self._linger

    def _send_next(self) -> bool:
        sample = self._next
        if sample is not None and not self._pace.is_due(sample.stamp):
            return False
        if output := self._truth.send_next(math.inf if sample is None else sample.stamp):
            self._leader.note(output)
            return True
        if sample is None:
            return False
        self._send_clock(sample.stamp)
        if output := self._sensors.send(sample):
            self._leader.note(output)
        self._next = next(self._samples, None)
        return True

    def _send_clock(self, stamp: int) -> None:
        if time.monotonic() >= self._clock_due:
            self._clock_due = time.monotonic() + _CLOCK_PERIOD
            message = self._clock_out.msg_type()
            message.clock.sec, message.clock.nanosec = divmod(max(stamp, 0), NANOSECONDS)
            self._clock_out.publish(message)

    def _show(self, fraction: float) -> None:
        percent = int(100 * fraction)
        if percent > self._percent:
            self._percent = percent
            # `live` draws its progress bar from these lines.
            print(f"played {percent}%", end="\r" if sys.stdout.isatty() else "\n", flush=True)


class Pace:
    """When each stamp is due on the wall clock, at `rate` times real time. 0 is at once."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._newest: int | None = None
        self._due = -math.inf

    def is_due(self, stamp: int) -> bool:
        """Ask again with the same stamp until it is."""
        now = time.monotonic()
        step = 0.0 if self._newest is None else (stamp - self._newest) / NANOSECONDS
        # A short step back is disorder, and a long one a recording that starts over.
        if self._newest is None or not -1.0 < step <= 0.0:
            pause = min(max(step, 0.0), _LONGEST_PAUSE) / (self._rate or math.inf)
            self._newest, self._due = stamp, max(self._due + pause, now - _MAX_CATCH_UP)
        return now >= self._due


def _stamped(samples: Iterator[Sample]) -> Iterator[Sample]:
    return (sample for sample in samples if not isinstance(sample, TransformSample))


def main() -> None:
    """The executable."""
    run_node(ReplayNode, sends_images=True)


if __name__ == "__main__":
    main()
