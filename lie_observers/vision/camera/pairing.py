"""Approximate-time pairing of each image with its partner: depth, a cloud or the right image."""

from collections import deque
from itertools import pairwise

from lie_observers.samples import CloudSample, DepthSample, ImageSample
from lie_observers.stamps.clock import RESTART, Clock

Partner = DepthSample | CloudSample | ImageSample

BACKLOG = 30  # samples that one stream may be ahead of the other: 1 s at 30 Hz, bounding memory
_USUAL_PERIOD = 30_000_000  # ns, about 30 Hz, assumed until two partners have come
_RECENT = 4  # stamps that give the period, so that a lost partner does not double it


class Pairing:
    """Gives each image the partner nearest in time, if that is within `tolerance` ns.

    The pairs depend only on the order within each stream, never on how the two interleave.
    """

    def __init__(self, tolerance: int) -> None:
        self.unpaired = 0
        self._tolerance = tolerance
        self._images: deque[ImageSample] = deque()
        # Each partner with the shortest recent interval of its stream.
        self._partners: deque[tuple[Partner, int]] = deque(maxlen=BACKLOG)
        self._stamps: deque[int] = deque(maxlen=_RECENT)
        self._clocks = {"image": Clock(), "partner": Clock()}
        self._stale_after: dict[str, int] = {}

    def add_image(self, image: ImageSample) -> None:
        """Queue the next image."""
        if self._is_current("image", "partner", image.stamp):
            self._images.append(image)
        if len(self._images) > BACKLOG:
            self._images.popleft()
            self.unpaired += 1

    def add_partner(self, partner: Partner) -> None:
        """Queue the next partner, unless it is late, and would hide those after it."""
        is_current = self._is_current("partner", "image", partner.stamp)
        if is_current and partner.stamp == self._clocks["partner"].newest:
            self._stamps.append(partner.stamp)
            intervals = [abs(b - a) for a, b in pairwise(self._stamps)]
            self._partners.append((partner, min(intervals, default=_USUAL_PERIOD)))

    def void(self, images: bool) -> None:
        """Drop the images or else the partners so far, after a false start."""
        self._clocks["image" if images else "partner"].reset()
        for queue in (self._images,) if images else (self._partners, self._stamps):
            queue.clear()

    def pairs(self, final: bool = False) -> list[tuple[ImageSample, Partner]]:
        """Take the pairs that no later sample can change, or all if `final`."""
        found = []
        while self._images and self._partners:
            image = self._images[0]
            partner, period = self._partners[0]
            lead = image.stamp - partner.stamp
            if lead > min(period // 2, self._tolerance):
                if len(self._partners) == 1:
                    if not final:
                        break
                elif abs(image.stamp - self._partners[1][0].stamp) <= lead:
                    self._partners.popleft()
                    continue
            self._images.popleft()
            if abs(lead) <= self._tolerance:
                found.append((image, partner))
            else:
                self.unpaired += 1
        if final:
            self.unpaired += len(self._images)
            self._images.clear()
        return found

    def _is_current(self, stream: str, other: str, stamp: int) -> bool:
        """False for what is left of an earlier pass, once the other stream has started again."""
        if stamp > self._stale_after.get(stream, stamp):
            return False
        self._stale_after.pop(stream, None)
        last, others = self._clocks[stream].newest, self._clocks[other].newest
        if self._clocks[stream].advance(stamp).kind == RESTART and last is not None:
            self._images.clear()
            self._partners.clear()
            self._stamps.clear()
            middle = (stamp + last) // 2
            self._clocks[other].reset()
            if others is not None and others > middle:
                self._stale_after[other] = middle
        return True
