"""The frames of a video file, through OpenCV's FFmpeg."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lie_observers.errors import InputError
from lie_observers.messages import images
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Pixels

SUFFIXES = (".mp4", ".avi", ".mkv", ".mov", ".webm", ".m4v", ".mjpeg", ".mjpg")

_RATES = (0.01, 999.0)  # Hz. FFmpeg gives 1000 or 90000, a clock's rate, where it knows none
_LONGEST = 1e9  # s: a later time is damage


class Video:
    """`size` is the whole frame's, and `count` the number of frames that the file claims."""

    def __init__(self, path: Path, notices: Notices) -> None:
        import cv2

        self.path, self._notices = path, notices
        with self._capture() as capture:
            claimed = (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
            width, height = (int(capture.get(each)) for each in claimed)
            images.check_size(width, height, path)
            self.count = int(min(max(capture.get(cv2.CAP_PROP_FRAME_COUNT), 0), _LONGEST))
            self._rate = capture.get(cv2.CAP_PROP_FPS)
            is_read, frame = capture.read()
        if not is_read:
            raise InputError(
                f"No frame of {path} can be decoded. Copy it again, or convert it with ffmpeg. An "
                "MP4 that was cut short has no index, so record to MKV or AVI."
            )
        self.size: tuple[int, int] = frame.shape[1], frame.shape[0]

    def check_rate(self) -> None:
        """Refuse a file that does not state its rate."""
        if not _RATES[0] <= self._rate <= _RATES[1] or self.path.suffix.lower().startswith(".mjp"):
            raise InputError(f"{self.path} states no frame rate. Add --set input.rate=HZ.")

    def frames(self, stamps: Sequence[int], rate: float) -> Iterator[tuple[int, Pixels]]:
        """Grey frames at these stamps, or else at this rate, or else at the file's own times."""
        import cv2

        count, seconds = 0, -math.inf
        with self._capture() as capture:
            while (frame := capture.read()[1]) is not None and (count < len(stamps) or not stamps):
                if not stamps:
                    own = count / rate if rate else capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                    seconds = self._time_after(seconds, own, rate or self._rate)
                stamp = stamps[count] if stamps else round(seconds * NANOSECONDS)
                yield stamp, images.to_grey(frame)
                count += 1
        if count < self.count - 1:  # some containers only estimate the count
            self._notices.warn(
                f"cut_short:{self.path}",
                f"Only {count:,} of the {self.count:,} frames that {self.path} claims can be "
                "decoded, and those are used. If it is damaged, copy it again.",
            )

    def _time_after(self, last: float, own: float, rate: float) -> float:
        """A frame's own time in s, unless it has none, as the last ones in an old OpenCV."""
        seconds = own if own > last and 0 <= own < _LONGEST else max(last + 1 / rate, 0.0)
        if seconds > _LONGEST:
            raise InputError(f"The frames of {self.path} are years apart. Check input.rate.")
        return seconds

    @contextmanager
    def _capture(self) -> Iterator[Any]:
        import cv2

        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # quiet: a notice tells of damage
        capture = cv2.VideoCapture(str(self.path.resolve()), cv2.CAP_FFMPEG)
        try:
            yield capture
        finally:
            capture.release()
