"""Plain folders of images: left and right, colour and depth, or both views side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.messages.images import MILLIMETRES
from lie_observers.messages.topics import SensorTopics
from lie_observers.notices import Notices
from lie_observers.recordings.cameras import frame_times, video
from lie_observers.recordings.cameras.calibration_files import (
    find_rig,
    may_be_calibration,
    no_calibration,
)
from lie_observers.recordings.cameras.rig import LEFT, RIGHT
from lie_observers.recordings.cameras.sequences import ImageSequence, Key, survey
from lie_observers.recordings.cameras.side_by_side import open_video, split_frames
from lie_observers.recordings.datasets.image_files import ImageFiles
from lie_observers.recordings.names import listing, words
from lie_observers.recordings.recording import Recording, Sources, Stream, merged
from lie_observers.recordings.settings import InputSettings

_KITTI_COLOUR = (["image", "2"], ["image", "02"])


class ImageFolder:
    """What lies in a folder, or in `only` these folders of it. `files` are those of other kinds."""

    def __init__(self, root: Path, only: Sequence[Path] = ()) -> None:
        self.root = root
        self.sequences, self.files = survey(root, only)
        self.videos = [path for path in self.files if path.suffix.lower() in video.SUFFIXES]

    @property
    def has_pair(self) -> bool:
        """Whether names speak of a right camera or depth, and there are other images too."""
        roles = [each.role for each in self.sequences]
        return len(roles) > 1 and not {"right", "depth"}.isdisjoint(roles)

    @property
    def is_one_camera(self) -> bool:
        """Whether it has a pair, and its folders are not recordings that each have one."""
        inner = [each.folder for each in self.sequences if each.folder != self.root]
        return self.has_pair and (len(set(inner)) == len(inner) or len(set(inner)) == 1)

    @property
    def has_frames(self) -> bool:
        """Whether it has numbered images or a video."""
        return bool(self.sequences or self.videos)

    def is_meant_as_camera(self, settings: InputSettings) -> bool:
        """Unlike the plots or the phone's video that may lie beside a log."""
        is_calibrated = any(map(may_be_calibration, self.files))
        is_calibrated |= bool(settings.calibration or settings.intrinsics)
        return self.has_pair or (is_calibrated and self.has_frames)

    def open(self, settings: InputSettings, notices: Notices) -> Recording:
        """The cameras. The pose is that of the left optical frame."""
        if not self.sequences or (self.videos and not self.has_pair):
            if len(self.videos) > 1:
                names = listing(path.name for path in self.videos)
                raise InputError(f"{self.root} holds several videos: {names}. Give one of them.")
            return open_video(self.videos[0], settings, notices)
        image, role, partner = self._choose(settings)
        stamps = self._stamps(image, settings, notices)
        if stamps is None:
            if not settings.rate:
                raise InputError(
                    f"The images in {self.root} have no times. Give their rate, as in --set "
                    "input.rate=30, or put each frame's time on a line of times.txt. If their "
                    "names are times, set input.time_unit."
                )
            stamps = frame_times.times_at_rate(image.folder, [*image.files], settings.rate)
        files = self._files(image, stamps, notices)
        if partner is None:
            frames = partial(files.decoded, depth=False)
            facts = files.start, len(files.entries), files.size()
            found = split_frames(image.folder, frames, *facts, self.files, settings, notices)
        else:
            is_by_name = partner.files.keys() == image.files.keys() and role == "right_image"
            own = None if is_by_name else self._stamps(partner, settings, notices, stamps)
            others = self._files(partner, own or stamps, notices)
            found = self._pair(image, files, role, partner, others, settings, notices)
        unused = {
            s.name: "other images" for s in self.sequences if s is not image and s is not partner
        }
        return replace(found, name=self.root.resolve().name, unused=unused)

    def _choose(self, settings: InputSettings) -> tuple[ImageSequence, str, ImageSequence | None]:
        """The images, and the role and images that give them depth."""

        def find(role: str, *kinds: str) -> list[ImageSequence]:
            wanted = getattr(settings.topics, f"{role}_topic")
            named = [each for each in self.sequences if words(each.name) == words(wanted)]
            if not wanted or (named and wanted != getattr(SensorTopics, f"{role}_topic")):
                return named
            return next(
                filter(None, ([s for s in self.sequences if s.role == k] for k in kinds)), []
            )

        def only(role: str, found: list[ImageSequence]) -> ImageSequence:
            if len(found) != 1:
                names = listing(each.name for each in found or self.sequences)
                raise InputError(
                    f"It is not evident which images in {self.root} are the {role}: {names}. Name "
                    "their folders left and right, or rgb and depth, or choose with --set "
                    "image_topic=NAME, and right_image_topic or depth_topic."
                )
            return found[0]

        if len(self.sequences) == 1:
            return self.sequences[0], "", None
        depths, rights = find("depth", "depth"), find("right_image", "right")
        is_right_asked = settings.topics.right_image_topic != SensorTopics.right_image_topic
        if depths and not (rights and is_right_asked and settings.topics.right_image_topic):
            role, partner, kinds = "depth", only("depth", depths), ("colour", "left", "")
        else:
            role, partner, kinds = (
                "right_image",
                only("right image", rights),
                ("left", "colour", ""),
            )
        images = [each for each in find("image", *kinds) if each is not partner]
        return only("left or colour image", images), role, partner

    def _stamps(
        self,
        sequence: ImageSequence,
        settings: InputSettings,
        notices: Notices,
        others: dict[Key, int] | None = None,
    ) -> dict[Key, int] | None:
        """From a list or the names. With `others`, only where that does more than pair by name."""
        keys, top = [*sequence.files], self.root / sequence.name.partition("/")[0]
        near = [path for path in self.files if path.parent in (sequence.folder, top)]
        outer = [path for path in self.files if path.parent == self.root]
        names = [f"{top.name}{ending}" for ending in ("", "_times", "_timestamps")]
        own = frame_times.find_time_list(near, ["data"]) or frame_times.find_time_list(
            outer, names, or_usual=False
        )
        if path := own or frame_times.find_time_list(outer, []):
            listed = frame_times.read_time_list(path, settings, notices)
            is_shared = others is not None and not own and sequence.role not in listed.named
            if not is_shared or (not listed.named and others and others.keys().isdisjoint(keys)):
                return listed.of(sequence.role, keys)
            return None
        return frame_times.times_in_names(sequence.folder, keys, settings, notices)

    def _files(
        self, sequence: ImageSequence, stamps: dict[Key, int], notices: Notices
    ) -> ImageFiles:
        entries = sorted(
            (stamps[key], path) for key, path in sequence.files.items() if key in stamps
        )
        if not entries:
            raise InputError(
                f"No image of {self.root / sequence.name} has the number of a frame whose time is "
                "known. Give the images of one frame the same number, or list each name beside "
                "its time in times.txt."
            )
        if len(entries) < max(len(stamps), len(sequence.files)):
            notices.warn(
                f"missing_images:{sequence.folder}",
                f"{sequence.name} lacks the images of {len(stamps) - len(entries):,} frames, and "
                f"has {len(sequence.files) - len(entries):,} with no time or partner. Those frames "
                "are left out. Copy the whole recording to have them.",
            )
        return ImageFiles(sequence.folder, entries, notices)

    def _pair(
        self,
        image: ImageSequence,
        files: ImageFiles,
        role: str,
        partner: ImageSequence,
        others: ImageFiles,
        settings: InputSettings,
        notices: Notices,
    ) -> Recording:
        is_stereo = role == "right_image"
        kitti_camera = 2 if words(image.name)[:2] in _KITTI_COLOUR else 0
        rig = find_rig(
            self.root, self.files, files.size(), is_stereo, settings, notices, kitti_camera
        )
        if rig is None:
            raise no_calibration(self.root, is_stereo, notices)
        files, others = files.shifted(rig.time_shift), others.shifted(rig.time_shift)
        start, scale = min(files.start, others.start), settings.depth_scale or MILLIMETRES
        left, *right = rig.cameras(start)
        streams = {
            "image": Stream(image.name, len(files.entries)),
            "camera_info": Stream(rig.source, 1),
            role: Stream(partner.name, len(others.entries), "" if is_stereo else f"1/{scale:g} m"),
        }
        sources: Sources = {
            "camera_info": lambda: [left],
            "right_camera_info": lambda: right,
            "image": partial(files.images, "left", LEFT),
            "right_image": partial(others.images, "right", RIGHT),
            "depth": partial(others.depths, scale, LEFT),
        }
        if is_stereo:
            streams["right_camera_info"] = Stream(rig.source, 1)
        elif not settings.depth_scale:
            notices.inform(
                "assumed_depth_scale",
                f"Integers in {partner.name} are taken as mm. For another unit, set "
                "input.depth_scale to the steps in a metre.",
            )
        samples = partial(merged, sources)
        return Recording("", "image folder", streams, samples, None, rig.transforms(start), LEFT)
