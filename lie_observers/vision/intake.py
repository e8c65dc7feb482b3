"""Gathering single samples into captures: all that is needed to solve one frame."""

from collections import Counter
from dataclasses import dataclass

from lie_observers.arrays import Array
from lie_observers.frames import FrameTree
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
from lie_observers.vision.gyro import GyroLog, Heading
from lie_observers.vision.pairing import BACKLOG, Pairing, Partner
from lie_observers.vision.settings import VisionSettings

_PAIRED = ("depth", "stereo", "cloud")  # the better source first
_PATIENCE = 3  # samples of a lesser source, during which a better one may still turn up
_MOST_UNPAIRED = 5  # in a row, before the user is told


@dataclass(frozen=True, eq=False)
class Capture:
    """One frame. `camera` is None for a coloured cloud alone, and a mounting None if not known."""

    image: ImageSample
    partner: Partner
    camera: CameraSample | None
    right_camera: CameraSample | None
    image_from_partner: Array | None
    heading: Heading | None
    image_from_imu: Array | None


class Intake:
    """Chooses the source of depth, and pairs it with the images."""

    def __init__(self, settings: VisionSettings, notices: Notices) -> None:
        self.source = ""
        self._settings, self._notices = settings, notices
        self._tree = FrameTree(settings.frames)
        self._gyro = GyroLog()
        self._cameras: dict[str, CameraSample] = {}
        self._counts: Counter[str] = Counter()
        self._pairings = {
            source: Pairing(round(settings.pairing_tolerance * NANOSECONDS))
            for source in (*_PAIRED, "cloud_only")
            if settings.source in ("auto", source)
        }
        self._unpaired_before = 0

    @property
    def unpaired(self) -> int:
        """How many images found no partner."""
        return self._pairings[self.source].unpaired if self.source else 0

    @property
    def sources(self) -> tuple[str, ...]:
        """The chosen source, and the better ones that would take over."""
        return tuple(self._pairings)

    def add(self, sample: Sample) -> list[Capture]:
        """Take any sample, and give the captures that it completes."""
        if isinstance(sample, ImuSample):
            if self._settings.use_gyro:
                self._gyro.add(self._settings.units.to_si(sample))
            return []
        if isinstance(sample, TransformSample):
            self._tree.add(sample)
        elif isinstance(sample, CameraSample):
            self._cameras[sample.side] = sample
        elif isinstance(sample, ImageSample) and sample.side == "left":
            self._counts["image"] += 1
            for source in self._pairings.keys() - {"cloud_only"}:
                self._pairings[source].add_image(sample)
        elif isinstance(sample, DepthSample):
            self._add_partner("depth", sample)
        elif isinstance(sample, ImageSample):
            self._add_partner("stereo", sample)
        elif isinstance(sample, CloudSample):
            self._add_partner("cloud", sample)
            if sample.pixels is not None and "cloud_only" in self._pairings:
                image = ImageSample(sample.stamp, sample.pixels, "left", sample.frame)
                self._pairings["cloud_only"].add_image(image)
                self._add_partner("cloud_only", sample)
        return self.captures(final=False)

    def captures(self, final: bool) -> list[Capture]:
        """The captures that are complete, or with `final` all that can still be made."""
        self._choose_source(final)
        if not self.source:
            if max(self._counts.values(), default=0) >= (1 if final else BACKLOG):
                self._notices.warn("vision.incomplete", f"No frame is complete. {self._lack()}")
            return []
        pairs = self._pairings[self.source].pairs(final)
        if pairs:
            self._unpaired_before = self.unpaired
            self._notices.clear("vision.unpaired")
        elif self.unpaired - self._unpaired_before >= _MOST_UNPAIRED:
            self._notices.warn(
                "vision.unpaired",
                f"Images find no {self.source} partner within {self._settings.pairing_tolerance:g} "
                "s of their stamp. Check that both topics run on one clock, or raise "
                "vision.pairing_tolerance.",
            )
        return [self._capture(*pair) for pair in pairs]

    def _add_partner(self, source: str, partner: Partner) -> None:
        if source in self._pairings:
            self._counts[source] += 1
            self._pairings[source].add_partner(partner)

    def _choose_source(self, final: bool) -> None:
        for rank, source in enumerate(self._pairings):
            if source == self.source:
                return
            if self._counts[source] >= (_PATIENCE if rank and not final else 1) and (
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

    def _lack(self) -> str:
        if self._settings.source == "cloud_only":
            return "There is no cloud with colour: set cloud_topic, or set vision.source to auto."
        offered = [source for source in _PAIRED if self._counts[source]]
        return self._missing(offered[0] if offered else "") or (
            f"Nothing gives depth (vision.source is {self._settings.source}): set depth_topic, "
            "cloud_topic or right_image_topic. A single camera alone cannot be tracked."
        )

    def _capture(self, image: ImageSample, partner: Partner) -> Capture:
        def mounting(frame: str) -> Array | None:
            return self._tree.lookup(image.frame, frame) if image.frame and frame else None

        alone = self.source == "cloud_only"
        return Capture(
            image,
            partner,
            None if alone else self._cameras["left"],
            self._cameras.get("right"),
            None if alone else mounting(partner.frame),
            self._gyro.heading(image.stamp),
            mounting(self._gyro.frame),
        )
