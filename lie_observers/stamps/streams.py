"""The stamps of all of an estimator's input streams, repaired and gated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lie_observers.notices import Notices
from lie_observers.samples import Sample
from lie_observers.stamps.gate import FalseStart, StampGate
from lie_observers.stamps.repair import StampRepair

IMU = "IMU"


class StreamGates:
    """A gate for each sensor, behind its repair if it has one.

    The IMU is the others' reference, so a slow sensor need not wait for its next sample after a
    pause or a loop.
    """

    def __init__(self, notices: Notices, repairs: Mapping[str, StampRepair]) -> None:
        self._notices, self._repairs = notices, repairs
        self.imu: StampGate[Sample] = StampGate(notices, IMU)
        self._gates = {IMU: self.imu}  # in the order in which they last held a sample

    @property
    def wild(self) -> int:
        """How many stamps were outliers."""
        return sum(gate.wild for gate in list(self._gates.values()))

    @property
    def replaces_stamps(self) -> bool:
        """Whether the IMU's time no longer compares with any stamp."""
        return self._repairs[IMU].own_clock

    def reset(self) -> None:
        """Forget all stamps."""
        for gate in self._gates.values():
            gate.reset()

    def admit(self, sensor: str, sample: Sample) -> Sequence[Sample | FalseStart]:
        """Take a sensor's sample, and give those of any sensor that pass, as they arrived."""
        repair = self._repairs.get(sensor)
        if repair is not None and (stamp := repair.repair(sample.stamp)) is not None:
            return (replace(sample, stamp=stamp),)
        gate = imu = self.imu
        if sensor == IMU:
            passed = imu.push(sample.stamp, sample)
            if len(passed) > 1:
                released: list[Sample | FalseStart] = []
                for each in self._gates.values():
                    released += passed[:-1] if each is imu else each.release(imu.newest)
                passed = [*released, passed[-1]]
        elif self.replaces_stamps:
            return (sample,)
        else:
            if sensor not in self._gates:
                self._gates[sensor] = StampGate(self._notices, sensor)
            gate = self._gates[sensor]
            passed = gate.push(sample.stamp, sample, imu.newest)
        if gate.held is sample:
            self._gates[sensor] = self._gates.pop(sensor)
        return passed

    def finish(self) -> list[Sample]:
        """The held samples that pass at the end of the input. More may follow."""
        return [sample for gate in self._gates.values() for sample in gate.finish()]
