"""Topic selection: for each role the topic that is set, else the best by its type and name."""

from collections.abc import Callable, Sequence
from typing import Any

from lie_observers.errors import InputError
from lie_observers.messages.topics import SensorTopics
from lie_observers.notices import Notices
from lie_observers.recordings.bags.survey import Source, Survey, is_coloured
from lie_observers.recordings.names import best, listing, shared_prefix, words
from lie_observers.recordings.settings import InputSettings

_KIND_OF = {"right_image": "image", "right_camera_info": "camera_info"}
_KIND_OF |= {"measured_twist": "twist", "velocity": "twist"}
_ESSENTIAL = ("imu", "image")  # a wrong name for these is an error, and for others a warning
_RIGHT_OF = {"left": "right", "l": "r", "0": "1", "1": "2"}
_PROCESSED = {"filtered", "madgwick", "complementary", "ekf", "estimated", "fused"}
_REGISTERED = {"aligned", "registered"}

Roles = dict[str, Source]


def choose_roles(
    survey: Survey, settings: InputSettings, direction_topics: Sequence[str], notices: Notices
) -> Roles:
    """Sources by role. `accel` is among them where it comes on another topic than the gyro."""
    chooser = _Chooser(survey, settings, notices)
    roles = chooser.camera() or chooser.relative_vectors()
    roles |= chooser.imu(roles.get("image") or roles.get("cloud") or roles.get("relative_vectors"))
    for role in ("measured_twist", "velocity", "directions", "direction"):
        if source := chooser.named(role):
            roles[role] = source
    for topic in direction_topics:
        if found := matching(topic, survey.of_kind("direction")):
            roles[topic] = found[0]
        else:
            chooser.report_missing(topic, "a direction sensor", "direction")
    return roles


def is_topic(name: str, topic: str) -> int:
    """2 if `name` is the topic, 1 if it is the topic below some namespace, else 0."""
    if name.lstrip("/") == topic.lstrip("/"):
        return 2
    return int(topic.endswith("/" + name))


def matching(name: str, sources: Sequence[Source]) -> list[Source]:
    """The sources that a configured name stands for."""
    found = [source for source in sources if is_topic(name, source.topic)]
    return best(found, lambda source: (is_topic(name, source.topic), source.count))


class _Chooser:
    def __init__(self, survey: Survey, settings: InputSettings, notices: Notices) -> None:
        self._survey, self._settings, self._notices = survey, settings, notices

    def named(self, role: str) -> Source | None:
        """The source that the role's setting names. A default names only the very topic."""
        name, default = self._name(role), getattr(SensorTopics, f"{role}_topic")
        kind = _KIND_OF.get(role, role)
        sources = self._survey.of_kind(kind)
        if name == default:
            usable = (s for s in sources if s.likely or kind not in ("image", "depth"))
            return next((s for s in usable if is_topic(name, s.topic) == 2), None)
        found = matching(name, sources) if name else []
        if len(found) > 1:
            raise _ambiguous(role, found)
        if name and not found:
            self.report_missing(name, f"{role}_topic", kind, is_fatal=role in _ESSENTIAL)
        return found[0] if found else None

    def report_missing(self, name: str, what: str, kind: str, is_fatal: bool = False) -> None:
        others = [source.topic for source in self._likely(kind)]
        remedy = f"Set it to one of {listing(others)}." if others else "It is left out."
        text = f"The bag has no topic {name} of the type that {what} needs. {remedy}"
        if is_fatal and others:
            raise InputError(text)
        (self._notices.warn if others else self._notices.inform)(f"no_topic:{name}", text)

    def imu(self, camera: Source | None) -> Roles:
        if not self._name("imu"):
            return {}
        imu, accel = self.named("imu"), None
        gyros, accels = self._likely("gyro"), self._likely("accel")
        halves = {source.channel for source in gyros + accels}
        if imu is None:
            whole = [source for source in self._likely("imu") if source.channel not in halves]
            candidates = whole or (gyros if accels else []) or self._likely("imu")
            imu = self._unique_best("imu", candidates, lambda source: _imu_rank(source, camera))
        if imu is None:
            return {}
        if imu.channel in {source.channel for source in gyros} and accels:
            accel = max(accels, key=lambda source: shared_prefix(source.topic, imu.topic))
        roles = {"imu": imu} | ({"accel": accel} if accel else {})
        if mag := self._companion("mag", imu):
            roles["mag"] = mag
        return roles

    def camera(self) -> Roles:
        if not self._name("image"):
            return {}
        named = self.named("image")
        rigs = [self._rig(image) for image in ([named] if named else self._likely("image"))]
        usable = {rig["image"]: rig for rig in rigs if self._is_usable(rig)}
        # The right image of a pair, beside a depth image, is no camera of its own.
        rights = {self._right_of(image) for image in usable}
        lefts = [image for image in usable if image not in rights]
        # Images in one frame are versions of the same view, so any of the best will do.
        ranked = best(lefts, lambda image: _rig_rank(usable[image]))
        forms = {image.frame: image for image in reversed(ranked)}
        if image := self._unique_best("image", list(forms.values()), lambda _: 0, list(usable)):
            return usable[image]
        cloud = self.named("cloud")
        organised = [source for source in self._likely("cloud") if source.probes[0].height > 1]
        clouds = [c for c in ([cloud] if cloud else organised) if is_coloured(c.probes[0])]
        if cloud := self._unique_best("cloud", clouds, lambda source: source.count):
            return {"cloud": cloud}
        if rigs:
            calibrated = self._settings.intrinsics or any("camera_info" in rig for rig in rigs)
            lack = (
                "no depth, organised cloud or calibrated right image beside it. Record one, or "
                "name it in depth_topic, cloud_topic or right_image_topic"
                if calibrated
                else "no CameraInfo. Record it, or set input.intrinsics"
            )
            self._notices.warn(
                "unusable_images",
                f"No pose can be estimated from {rigs[0]['image'].topic}: the bag has {lack}.",
            )
        return {}

    def relative_vectors(self) -> Roles:
        """What feature_node has made of a camera's frames, in any namespace."""
        name = self._settings.estimates.relative_vectors_topic
        found = matching(name, self._survey.of_kind("directions")) if name else []
        if len(found) > 1:
            raise _ambiguous("relative_vectors", found)
        return {"relative_vectors": found[0]} if found else {}

    def _rig(self, image: Source) -> Roles:
        """An image with its calibration and the one best source of range."""
        rig = {"image": image, "camera_info": self._companion("camera_info", image)}
        right = self.named("right_image") or self._right_of(image)
        right_info = (
            self._companion("right_camera_info", right, rig["camera_info"]) if right else None
        )
        depth, cloud = self._companion("depth", image), self._companion("cloud", image)
        options: list[dict[str, Source | None]] = []
        if depth:
            options.append({"depth": depth})
        if right and right_info and self._name("right_image"):
            options.append({"right_image": right, "right_camera_info": right_info})
        if cloud and cloud.probes[0].height > 1:
            is_named = self._is_set("cloud") or self.named("cloud")
            if is_named or is_coloured(cloud.probes[0]) or cloud.frame == image.frame:
                options.append({"cloud": cloud})

        def rank(option: dict[str, Source | None]) -> tuple[bool, bool]:
            role, source = next(iter(option.items()))
            is_asked = self._is_set(role) and source is self.named(role)
            return is_asked, role != "depth" or (depth is not None and is_registered(depth, image))

        rig |= max(options, key=rank, default={})
        if depth and "depth" in rig and not is_registered(depth, image):
            infos = [info for info in self._likely("camera_info") if info.frame == depth.frame]
            rig["depth_info"] = max(
                infos, key=lambda i: shared_prefix(i.topic, depth.topic), default=None
            )
        return {role: source for role, source in rig.items() if source}

    def _is_usable(self, rig: Roles) -> bool:
        is_calibrated = "camera_info" in rig or bool(self._settings.intrinsics)
        return is_calibrated and not rig.keys().isdisjoint(("depth", "cloud", "right_image"))

    def _right_of(self, image: Source) -> Source | None:
        left = words(image.topic)
        # A ZED's rgb is its left image. An OAK's is a third camera.
        is_left = "left" in words(image.frame) or "zed" in left
        right_of = {**_RIGHT_OF, "rgb": "right"} if is_left else _RIGHT_OF
        names = [
            [*left[:at], right_of[word], *left[at + 1 :]]
            for at, word in enumerate(left)
            if word in right_of
        ]
        return next((other for other in self._likely("image") if words(other.topic) in names), None)

    def _companion(self, role: str, anchor: Source, taken: Source | None = None) -> Source | None:
        """The role's source that belongs with `anchor`, by its frame and its name."""
        if source := self.named(role):
            return source
        kind = _KIND_OF.get(role, role)
        sources = [source for source in self._likely(kind) if source is not taken]

        def rank(source: Source) -> tuple[Any, ...]:
            name = set(words(source.topic))
            return (
                source.channel == anchor.channel,
                source.frame == anchor.frame,
                kind == "depth" and bool(name & _REGISTERED),
                shared_prefix(source.topic, anchor.topic),
                not name & {"raw", "uncalibrated", "compressed"},
                source.count,
            )

        return max(sources, key=rank, default=None) if self._name(role) else None

    def _unique_best(
        self,
        role: str,
        candidates: Sequence[Source],
        rank: Callable[[Source], Any],
        among: Sequence[Source] = (),
    ) -> Source | None:
        found = best(candidates, rank)
        if len(found) > 1:
            raise _ambiguous(role, found)
        others = [source.topic for source in among or candidates if source not in found]
        if found and others:
            self._notices.inform(
                f"chosen:{role}",
                f"{found[0].topic} is used, and not {listing(others)}. "
                f"To choose another, add --set {role}_topic=NAME.",
            )
        return found[0] if found else None

    def _likely(self, kind: str) -> list[Source]:
        return [source for source in self._survey.of_kind(kind) if source.likely]

    def _name(self, role: str) -> str:
        return str(getattr(self._settings.topics, f"{role}_topic"))

    def _is_set(self, role: str) -> bool:
        return self._name(role) != getattr(SensorTopics, f"{role}_topic")


def is_registered(depth: Source, image: Source) -> bool:
    """Whether a depth image is seen from the image's own camera."""
    frames = {depth.frame, image.frame} - {""}
    return len(frames) < 2 or not _REGISTERED.isdisjoint(words(depth.topic))


def _imu_rank(source: Source, camera: Source | None) -> tuple[Any, ...]:
    name = set(words(source.topic))
    return (
        min(shared_prefix(source.topic, camera.topic), 1) if camera else 0,
        source.count > 1,
        not name & _PROCESSED,
        "raw" in name,
        source.channel.type == "sensor_msgs/msg/Imu",
        shared_prefix(source.topic, camera.topic) if camera else 0,
    )


def _rig_rank(rig: Roles) -> tuple[Any, ...]:
    image = rig["image"]
    name = set(words(image.topic))
    ranging = next(rig[role] for role in ("depth", "cloud", "right_image") if role in rig)
    return (
        "depth" in rig and is_registered(ranging, image),
        "depth" not in rig or "right" not in name,
        "right_image" in rig,
        min(shared_prefix(image.topic, ranging.topic), 1),
        "rect" in name,
        "compressed" not in name,
    )


def _ambiguous(role: str, sources: Sequence[Source]) -> InputError:
    topics = [f"{source.topic} ({source.count:,} messages)" for source in sources]
    return InputError(
        f"The bag has several topics that could be the {role}: {listing(topics)}. "
        f"Choose one, as in --set {role}_topic={sources[0].topic}"
    )
