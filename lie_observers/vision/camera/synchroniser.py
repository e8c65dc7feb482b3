"""The synchroniser: gathers single samples into all that is needed to track one frame."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from lie_observers.arrays import Array
from lie_observers.frames import Extrinsics
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    CameraSample,
    CloudSample,
    DepthSample,
    ImageSample,
    ImuSample,
    Sample,
    TransformSample,
)
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import IMU, StreamGates
from lie_observers.vision.camera.pairing import BACKLOG, Pairing, Partner
from lie_observers.vision.camera.preintegration import GyroPreintegrator, PreintegratedRotation
from lie_observers.vision.settings import VisionSettings

_PAIRED = ("depth", "stereo", "cloud")  # the better source first
# Each stream of images or clouds by its name in notices, and the source that it is the partner of.
_PARTNERS = {"depth": "depth", "right image": "stereo", "cloud": "cloud"}
_HEAD_START = 3  # samples of a lesser source, during which a better one may still turn up
_MAX_UNPAIRED = 5  # images in a row before a warning, so that one lost message gives none


@dataclass(frozen=True, eq=False)
class SensorData:
    """The synchronised sensor data of one frame. Extrinsics are None where they are not known."""

    image: ImageSample
    partner: Partner
    camera: CameraSample | None  # None for a coloured cloud alone
    right_camera: CameraSample | None
    image_from_partner: Array | None
    gyro: PreintegratedRotation | None
    image_from_imu: Array | None
    false_starts: int  # how often the frames so far have proved void


class Synchroniser:
    """Chooses the source of depth, and pairs it with the images."""

    def __init__(self, settings: VisionSettings, notices: Notices, now: Callable[[], int]) -> None:
        self.source = ""
        self._settings, self._notices = settings, notices
        self._extrinsics = Extrinsics(settings.frames, notices)
        self._gyro = GyroPreintegrator()
        self._cameras: dict[str, CameraSample] = {}
        self._counts: Counter[str] = Counter()
        self._pairings = {
            source: Pairing(round(settings.pairing_tolerance * NANOSECONDS))
            for source in (*_PAIRED, "cloud_only")
            if settings.source in ("auto", source)
        }
        self._unpaired_before = self._false_starts = self._arrived_at = 0
        self._now = now
        self._arrived: set[str] = set()
        repairs = {IMU: StampRepair(notices, 0.0, IMU, "zero_stamps imu_topic", now)}
        for name in ("image", *_PARTNERS):
            arrival = partial(self._arrival, name)
            repairs[name] = StampRepair(notices, 0.0, name, "vision.zero_stamps", arrival)
        self.gates = StreamGates(notices, repairs)

    @property
    def unpaired(self) -> int:
        """How many images found no partner."""
        return self._pairings[self.source].unpaired if self.source else 0

    @property
    def sources(self) -> tuple[str, ...]:
        """The chosen source, and the better ones that would take over."""
        return tuple(self._pairings)

    def synchronise(self, sample: Sample) -> list[SensorData]:
        """Take any sample, and give the sensor data that it completes."""
        if isinstance(sample, ImuSample):
            return self._take(self.gates.admit(IMU, sample)) if self._settings.use_gyro else []
        if isinstance(sample, ImageSample):
            name = "image" if sample.side == "left" else "right image"
            return self._take(self.gates.admit(name, sample))
        if isinstance(sample, DepthSample | CloudSample):
            name = "depth" if isinstance(sample, DepthSample) else "cloud"
            return self._take(self.gates.admit(name, sample))
        if isinstance(sample, TransformSample):
            self._extrinsics.add(sample)
        elif isinstance(sample, CameraSample):
            self._cameras[sample.side] = sample
        return self._completed(final=False)

    def finish(self) -> list[SensorData]:
        """All the sensor data that can still be completed."""
        return self._take(self.gates.finish()) + self._completed(final=True)

    def _arrival(self, name: str) -> int:
        """The messages of one frame share a time: the next begins when a stream comes again."""
        if name in self._arrived or not self._arrived:
            self._arrived_at, self._arrived = self._now(), set()
        self._arrived.add(name)
        return self._arrived_at

    def _take(self, admitted: Iterable[Sample | FalseStart]) -> list[SensorData]:
        completed = []
        for sample in admitted:
            if isinstance(sample, FalseStart):
                self._void(sample.sensor)
            elif isinstance(sample, ImuSample):
                self._gyro.add(self._settings.units.to_si(sample))
            else:
                self._queue(sample)
                completed += self._completed(final=False)
        return completed

    def _void(self, name: str) -> None:
        if name == IMU:
            self._gyro.clock.reset()
        for source, pairing in self._pairings.items():
            images, partners = ("cloud", "cloud") if source == "cloud_only" else ("image", source)
            if name == images:
                pairing.void(images=True)
                self._false_starts += source == self.source
            if _PARTNERS.get(name) == partners:
                pairing.void(images=False)

    def _queue(self, sample: Sample) -> None:
        if isinstance(sample, ImageSample) and sample.side == "left":
            self._counts["image"] += 1
            for source in self._pairings.keys() - {"cloud_only"}:
                self._pairings[source].add_image(sample)
        elif isinstance(sample, DepthSample | ImageSample):
            self._add_partner("depth" if isinstance(sample, DepthSample) else "stereo", sample)
        elif isinstance(sample, CloudSample):
            self._add_partner("cloud", sample)
            if sample.pixels is not None and "cloud_only" in self._pairings:
                image = ImageSample(sample.stamp, sample.pixels, "left", sample.frame)
                self._pairings["cloud_only"].add_image(image)
                self._add_partner("cloud_only", sample)

    def _completed(self, final: bool) -> list[SensorData]:
        self._choose_source(final)
        if not self.source:
            if max(self._counts.values(), default=0) >= (1 if final else BACKLOG):
                self._notices.warn("vision.incomplete", f"No frame is complete. {self._diagnose()}")
            return []
        pairs = self._pairings[self.source].pairs(final)
        if pairs:
            self._unpaired_before = self.unpaired
            self._notices.clear("vision.unpaired")
        elif self.unpaired - self._unpaired_before >= _MAX_UNPAIRED:
            self._notices.warn(
                "vision.unpaired",
                f"Images find no {self.source} partner within {self._settings.pairing_tolerance:g} "
                "s of their stamp. Check that both topics run on one clock, or raise "
                "vision.pairing_tolerance.",
            )
        return [self._sensor_data(*pair) for pair in pairs]

    def _add_partner(self, source: str, partner: Partner) -> None:
        if source in self._pairings:
            self._counts[source] += 1
            self._pairings[source].add_partner(partner)

    def _choose_source(self, final: bool) -> None:
        for rank, source in enumerate(self._pairings):
            if source == self.source:
                return
            if self._counts[source] >= (_HEAD_START if rank and not final else 1) and (
                source == "cloud_only" or not self._missing(source)
            ):
                self.source, self._unpaired_before = source, 0
                self._notices.clear("vision.incomplete")
                # The lesser sources are done with, and so are the frames that they hold.
                self._pairings = dict(list(self._pairings.items())[: rank + 1])
                return

    def _missing(self, source: str) -> str:
        if not self._counts["image"]:
            return "There is no image: set image_topic."
        if "left" not in self._cameras:
            return "There is no calibration: set camera_info_topic."
        if source == "stereo" and "right" not in self._cameras:
            return "The right camera has no calibration: set right_camera_info_topic."
        return ""

    def _diagnose(self) -> str:
        if self._settings.source == "cloud_only":
            return "There is no cloud with colour: set cloud_topic, or set vision.source to auto."
        offered = [source for source in _PAIRED if self._counts[source]]
        return self._missing(offered[0] if offered else "") or (
            f"Nothing gives depth (vision.source is {self._settings.source}): set depth_topic, "
            "cloud_topic or right_image_topic. A single camera alone cannot be tracked."
        )

    def _sensor_data(self, image: ImageSample, partner: Partner) -> SensorData:
        alone = self.source == "cloud_only"
        return SensorData(
            image,
            partner,
            None if alone else self._cameras["left"],
            self._cameras.get("right"),
            None if alone else self._extrinsics.find(image.frame, partner.frame),
            self._gyro.integrate_to(image.stamp),
            self._extrinsics.find(image.frame, self._gyro.frame_id),
            self._false_starts,
        )
