"""The stamps of a bag's or a node's topics, checked against the times of receipt and each other.

Every half window each topic's last window is judged: first how its stamps are filled, and then how
far its clock is from the IMU's, or else from the camera's. A verdict holds until the next.
"""

import math
from array import array
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from lie_observers.arrays import Stamps
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps.misfilled import SOUND, Fault, diagnose

WINDOW = 9 * NANOSECONDS // 2  # in which a `nanosec` of 32 bits overflows at least once
MOST_MESSAGES = 5000  # of a topic between two verdicts, in case the receipts stand still
REFERENCES = ("imu", "image", "cloud")  # the first of these that a recording has keeps its clock

_CAMERA = ("image", "depth", "right_image", "cloud", "camera_info", "right_camera_info")
_PROMPT = ("mag", "accel", "velocity")  # sensors with no processing that takes a second
_OWN_CLOCK = ("truth", "room_pose")  # whose offset is found from the motion
_APART = 0.9  # s: less is taken for latency
_LONGEST_LATENCY = 5.0  # s, of a camera and of what is computed from its images
_SHORTEST_SPAN = 2.1  # s of receipts, in which a misfilled stamp has leapt twice
_FROZEN_SPAN = 3.0  # s of receipts with one stamp, which is longer than a driver's start
_FEWEST = 3  # messages, so that the median is no outlier
_STEADY = 0.2  # of an offset, the most that its quartiles lie apart
_DRIFT = 0.1  # s, by which an offset must change before the stamps follow
_LONGEST_LAG = NANOSECONDS // 2  # between the messages of one frame
_INTERLEAVED = 20  # messages in a row, which no jitter arranges so
_ROLLOVER = 1 << 63  # ns: a damaged bag may have any time of receipt
_UNSTAMPED = Fault("are zero or never change", by_receipt=True)
_FROZEN = Fault("do not change", by_receipt=True)  # until one does


@dataclass(eq=False)
class Topic:
    """One topic's recent stamps, and the verdict on them. Times are in ns."""

    name: str
    role: str
    is_stamped: bool
    fault: Fault = SOUND
    apart: int = 0  # how far its clock is behind the reference's, where that has been said
    offset: int = 0  # which is added to its stamps
    rows: "array[int]" = field(default_factory=lambda: array("q"))  # sec, nanosec, receipt
    judged: int = 0  # the length of `rows` at the last verdict
    first: tuple[int, int] | None = None  # the fields of all its stamps, if they never changed
    has_changed: bool = False
    oldest: int | None = None
    newest: int = 0
    period: float = 0.0  # of the last window whose stamps were even
    lag: tuple[int, int] = (-1, 0)  # its last stamp, and its receipt after that frame's first


class StampCheck:
    """Gives each message its time on one clock, and tells `notices` what it has mended.

    With `live`, stamps that stay within the first second are left to the estimators.
    """

    def __init__(self, notices: Notices, live: bool = False) -> None:
        self._notices, self._live = notices, live
        self._topics: dict[str, Topic] = {}
        self._reference: Topic | None = None
        self._frames: list[tuple[int, int, set[Topic]]] = []  # stamp, first receipt, topics
        self._due: int | None = None

    def add(self, key: str, name: str, role: str, is_stamped: bool = True) -> None:
        """Follow the topic `name`. A role that is none of a recording's is a direction sensor's."""
        self._topics[key] = Topic(name, role, is_stamped)

    def copy(self) -> "StampCheck":
        """One with the same verdicts and notices, for another pass over a recording."""
        return deepcopy(self, {id(self._notices): self._notices})

    def preview(self, key: str, sec: int, nanosec: int, receipt: int) -> None:
        """Take a message that was read ahead, for `judge` alone."""
        self._topics[key].rows.extend((sec, nanosec, receipt % _ROLLOVER))

    def stamp(self, key: str, sec: int, nanosec: int, receipt: int) -> int:
        """Take a message, and give its time in ns."""
        topic, receipt = self._topics[key], receipt % _ROLLOVER
        rows = topic.rows
        if self._due is None or (rows and receipt < rows[-1] - NANOSECONDS):
            self._forget()
            self._due = receipt + WINDOW // 2
        if receipt >= self._due or len(rows) - topic.judged > 3 * MOST_MESSAGES:
            self.judge()
            self._due = receipt + WINDOW // 2
        rows.extend((sec, nanosec, receipt))
        stamp = sec * NANOSECONDS + nanosec
        if topic.fault is not SOUND:
            stamp = self._mended(topic, sec, nanosec, receipt)
        if topic.offset and stamp and (reference := self._reference):
            since = receipt - reference.rows[-1] if reference.rows else math.inf
            lead = stamp - reference.newest - since
            if abs(lead) < min(abs(lead + topic.offset), _APART * NANOSECONDS / 2):
                self._set_apart(topic, 0, False)  # one of the clocks has been set
            stamp += topic.offset
        if topic.oldest is None:
            topic.oldest = stamp
        topic.newest = stamp
        return stamp

    def finish(self) -> None:
        """At a recording's end: name the clocks that its receipts could not compare."""
        if (reference := self._reference) is None or reference.oldest is None:
            return
        first, last = sorted((reference.oldest, reference.newest))
        for topic in self._topics.values():
            if topic.oldest is not None and f"other_clock:{topic.name}" not in self._notices:
                start, end = sorted((topic.oldest, topic.newest))
                if max(start - last, first - end) > _LONGEST_LATENCY * NANOSECONDS:
                    self._notices.warn(
                        f"other_clock:{topic.name}",
                        f"The stamps on {topic.name} start {abs(start - first) / NANOSECONDS:.3f} "
                        f"s from those on {reference.name}, and the two never overlap. "
                        "Record them together, and have both drivers use one clock.",
                    )

    def _forget(self) -> None:
        for topic in self._topics.values():
            del topic.rows[:]
            topic.judged = 0
        self._frames, self._due = [], None

    def judge(self, is_all: bool = False) -> None:
        """Judge the messages so far. `is_all` ends a preview, however short it was."""
        windows = {}
        for topic in self._topics.values():
            if len(topic.rows) > max(topic.judged, 3):
                sec, nanosec, receipts = np.array(topic.rows).reshape(-1, 3).T
                span = (int(receipts[-1]) - int(receipts[0])) / NANOSECONDS
                self._judge_fields(topic, sec, nanosec, receipts, span)
                stamps = _read(topic.fault, sec, nanosec, receipts)
                self._judge_rate(topic, np.diff(stamps * (not topic.fault.by_receipt)))
                is_long = is_all or span > _SHORTEST_SPAN
                if is_long and topic.role not in _OWN_CLOCK and np.ptp(stamps):
                    windows[topic] = stamps, receipts
            del topic.rows[: topic.judged]
            topic.judged = len(topic.rows)
        heard = {topic.role: topic for topic in self._topics.values() if topic.first}
        self._reference = next((heard[role] for role in REFERENCES if role in heard), None)
        if self._reference in windows:
            self._set_apart(self._reference, 0, False)
            for topic in sorted(windows, key=lambda topic: topic.role != "image"):
                if topic is not self._reference:
                    image = heard.get("image") if topic.role in _CAMERA[1:] else None
                    self._judge_clock(topic, windows[topic], windows[self._reference], image)
        if is_all:
            self._forget()

    def _judge_fields(
        self, topic: Topic, sec: Stamps, nanosec: Stamps, receipts: Stamps, span: float
    ) -> None:
        topic.first = first = topic.first or (int(sec[0]), int(nanosec[0]))
        topic.has_changed |= bool((sec != first[0]).any() or (nanosec != first[1]).any())
        fault, new = diagnose(sec, nanosec, receipts), slice(topic.judged // 3, None)
        if topic.fault.cause and diagnose(sec[new], nanosec[new], receipts[new]) is SOUND:
            fault = SOUND  # as soon as the node before this one has mended them
        if not (topic.is_stamped or (fault and fault.cause) or topic.fault.cause):
            fault = _UNSTAMPED
        elif topic.has_changed:
            fault = fault or (SOUND if topic.fault is _FROZEN else None)
        elif span > _FROZEN_SPAN and "info" not in topic.role and (first[0] or not self._live):
            fault = _FROZEN if topic.is_stamped else fault
        if fault is None or fault == topic.fault or (fault is SOUND and not topic.is_stamped):
            return
        if fault.cause and not fault.is_exact and topic.fault.by_receipt > fault.by_receipt:
            return  # a pause or a burst is no reason to go back to the stamps
        topic.fault = fault
        if fault not in (_UNSTAMPED, _FROZEN):
            self._notices.clear(f"unstamped:{topic.name}")
        if not fault.cause or fault in (_UNSTAMPED, _FROZEN):
            self._notices.clear(f"misfilled_stamps:{topic.name}")
        remedy = "The times of receipt show no better, so the result is wrong."
        if fault.is_exact:
            remedy = "They are read accordingly."
        elif fault.by_receipt:
            remedy = "The times of receipt are used, which are less exact."
        if fault in (_UNSTAMPED, _FROZEN):
            text = f"The stamps on {topic.name} {fault.cause}. {remedy} Have its driver stamp them."
            self._notices.warn(f"unstamped:{topic.name}", text)
        elif fault.cause:
            self._notices.advise(
                f"misfilled_stamps:{topic.name}",
                f"The stamps on {topic.name} are misfilled: {fault.cause}. {remedy} Have its "
                "driver put whole seconds in sec, and the rest in nanosec, in ns.",
            )

    def _judge_rate(self, topic: Topic, steps: Stamps) -> None:
        """Two interleaved series of stamps: each two steps, long and short, make one period."""
        short, long = np.minimum(steps[:-1], steps[1:]), np.maximum(steps[:-1], steps[1:])
        are_two = (np.abs(short + long - topic.period) < topic.period / 4) & (long > 1.2 * short)
        if np.convolve(np.append(are_two, 0), np.ones(_INTERLEAVED)).max() == _INTERLEAVED:
            self._notices.warn(
                f"interleaved_stamps:{topic.name}",
                f"Two series of messages are interleaved on {topic.name}, which spoils the "
                "result. Either it has a second publisher, or the recorder's clock was set back "
                "and the bag holds that time twice. Keep one publisher, and set the clock first.",
            )
        elif np.mean(np.abs(steps - (usual := float(np.median(steps)))) < usual / 4) > 0.9:
            topic.period = usual

    def _judge_clock(
        self,
        topic: Topic,
        own: tuple[Stamps, Stamps],
        reference: tuple[Stamps, Stamps],
        image: Topic | None,
    ) -> None:
        """Compare the two delays from stamp to receipt, at the same times of receipt."""
        (stamps, receipts), (their_stamps, theirs) = own, reference
        shared = (theirs[0] <= receipts) & (receipts <= theirs[-1])
        if np.count_nonzero(shared) < _FEWEST or theirs[0] == theirs[-1]:
            return
        delays, their_delays = (receipts - stamps)[shared], theirs - their_stamps
        delay, their_delay = (int(np.sort(d)[len(d) // 2]) for d in (delays, their_delays))
        between = np.interp(
            receipts[shared] - theirs[0], theirs - theirs[0], their_delays - their_delay
        )
        ordered = np.sort(delays - delay - between)
        low, middle, high = ordered[np.arange(1, 4) * len(ordered) // 4]
        apart = delay - their_delay + round(middle)
        seconds, spread = abs(apart) / NANOSECONDS, (high - low) / NANOSECONDS
        # In a fast replay a moment's wait for one topic is long in stamps.
        steps = np.sort(np.diff(their_stamps))
        speed = max(1.0, steps[1:-1].sum(dtype=float) / (theirs[-1] - theirs[0]))
        longest_wait = np.diff(theirs).max() / NANOSECONDS
        is_steady = spread < min(_STEADY * seconds, speed) and longest_wait < seconds / speed
        if image and image.apart and abs(apart - image.apart) < _LONGEST_LAG:
            self._set_apart(topic, image.apart, bool(image.offset))  # so that they still pair
        elif seconds < _APART * speed:
            self._set_apart(topic, 0, False)
        elif is_steady and abs(apart - topic.apart) > (_DRIFT * speed + spread) * NANOSECONDS:
            # No latency puts a stamp after its receipt, on a clock that the other topic bears out.
            is_early = abs(max(delay, their_delay)) < _APART * NANOSECONDS / 2
            is_certain = topic.role in _PROMPT or is_early or seconds > _LONGEST_LATENCY * speed
            self._set_apart(topic, apart, is_certain)

    def _set_apart(self, topic: Topic, apart: int, is_certain: bool) -> None:
        has_moved = abs(apart - topic.apart) > _APART * NANOSECONDS
        is_news = has_moved or is_certain != bool(topic.offset)
        topic.apart, topic.offset = apart, apart if is_certain else 0
        key = f"other_clock:{topic.name}"
        if not apart:
            self._notices.clear(key)
        elif is_news and self._reference and "info" not in topic.role:
            text = (
                f"The stamps on {topic.name} are {abs(apart) / NANOSECONDS:.3f} s "
                f"{'behind' if apart > 0 else 'ahead of'} those on {self._reference.name}"
            )
            if is_certain:
                text += ", so it is on another clock. They are matched by the times of receipt, "
                text += "which is less exact. Have both drivers use one clock."
            else:
                text += ", and are used as they are. Unless one topic really comes that late, it "
                text += "is on another clock and the result is wrong: have both drivers use one."
            self._notices.advise(key, text)

    def _mended(self, topic: Topic, sec: int, nanosec: int, receipt: int) -> int:
        fault = topic.fault
        if not fault.by_receipt or (fault is _FROZEN and (sec, nanosec) != topic.first):
            return fault.read(sec, nanosec)
        if topic.role not in _CAMERA:
            return receipt
        # The messages of a frame share the receipt of its first. Where frames share a stamp too,
        # the first with that stamp shows how long this topic comes after the others.
        stamp = sec * NANOSECONDS + nanosec
        self._frames = [each for each in self._frames if receipt - each[1] < _LONGEST_LAG]
        new: tuple[int, int, set[Topic]] = stamp, receipt, set()
        frames = [*(f for f in self._frames if f[0] == stamp and topic not in f[2]), new]
        if topic.lag[0] != stamp:
            topic.lag = stamp, receipt - frames[0][1]
        half_period = (receipt - topic.rows[-4]) // 2 if len(topic.rows) > 3 else 0
        misfits = [abs(receipt - each[1] - topic.lag[1]) for each in frames]
        misfits[-1] += half_period  # so that only a lost message leaves a frame out, and no jitter
        frame = frames[misfits.index(min(misfits))]
        if frame is new:
            self._frames = [*self._frames[-100:], new]
        frame[2].add(topic)
        return frame[1]


def mended_stamps(name: str, rows: Stamps, notices: Notices) -> Stamps:
    """The times (n,) in ns of one topic alone, from its rows (n, 3) of sec, nanosec and receipt."""
    check = StampCheck(notices)
    check.add(name, name, "truth")
    ahead = rows[:MOST_MESSAGES]
    for row in ahead[ahead[:, 2] - ahead[:1, 2] <= WINDOW].tolist():
        check.preview(name, *row)
    check.judge(is_all=True)
    return np.fromiter((check.stamp(name, *row.tolist()) for row in rows), np.int64, len(rows))


def _read(fault: Fault, sec: Stamps, nanosec: Stamps, receipts: Stamps) -> Stamps:
    """The times (n,) in ns that a window stands for. They are all zero where nothing tells them."""
    if fault.is_exact:
        return np.array(list(map(fault.read, sec.tolist(), nanosec.tolist())))
    return receipts if fault.by_receipt else (sec * NANOSECONDS + nanosec) * (not fault.cause)
