"""Stereo pairs that come as one frame, left beside right, as a ZED gives them without its SDK."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.cameras.calibration_files import find_rig, no_calibration
from lie_observers.recordings.cameras.frame_times import find_time_list, read_time_list
from lie_observers.recordings.cameras.rig import LEFT, RIGHT, Size
from lie_observers.recordings.cameras.video import Video
from lie_observers.recordings.recording import Recording, Stream
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import ImageSample, Pixels, Sample

Frames = Callable[[], Iterable[tuple[int, Pixels]]]

_NARROWEST = 1.9  # width over height: two square views are 2, and one of 16:9 is 1.78


def open_video(path: Path, settings: InputSettings, notices: Notices) -> Recording:
    """Open a video. Its calibration may lie beside it, and so may a list of times of its name."""
    video, stamps = Video(path, notices), []
    beside = sorted(
        file for file in path.parent.iterdir() if file.is_file() and file.name[0] != "."
    )
    names = [path.stem, *(f"{path.stem}_{ending}" for ending in ("times", "timestamps"))]
    is_alone = not any(file.suffix == path.suffix for file in beside if file.name != path.name)
    if listed := find_time_list(beside, names, or_usual=is_alone):
        stamps = read_time_list(listed, settings, notices).stamps
        if len(stamps) != video.count:
            raise InputError(
                f"{listed} has {len(stamps):,} times for the {video.count:,} frames of "
                f"{path.name}. Give one for each, or move it away to use the video's own rate."
            )
    elif not settings.rate:
        video.check_rate()
    frames = partial(video.frames, stamps, settings.rate)
    start = stamps[0] if stamps else 0
    found = split_frames(path, frames, start, video.count, video.size, beside, settings, notices)
    return replace(found, name=path.stem, kind="side-by-side video")


def split_frames(
    path: Path,
    frames: Frames,
    start: int,
    count: int,
    size: Size,
    beside: Sequence[Path],
    settings: InputSettings,
    notices: Notices,
) -> Recording:
    """A recording of the halves of `count` frames of this size, the first of them at `start`."""
    if size[0] % 2 or size[0] < _NARROWEST * size[1]:
        raise InputError(
            f"{path} has the frames of one camera, {size[0]} x {size[1]}, which give no depth. "
            "Give left and right side by side, or a folder with left and right, or rgb and depth."
        )
    half = size[0] // 2
    rig = find_rig(path, beside, (half, size[1]), True, settings, notices)
    if rig is None:
        raise no_calibration(path, True, notices)
    cameras = dict(zip(("camera_info", "right_camera_info"), rig.cameras(start), strict=True))

    def samples(roles: Collection[str]) -> Iterator[Sample]:
        yield from (camera for role, camera in cameras.items() if role in roles)
        for stamp, pixels in frames() if {"image", "right_image"} & set(roles) else ():
            left, right = map(np.ascontiguousarray, (pixels[:, :half], pixels[:, half:]))
            if "right_image" in roles:
                yield ImageSample(stamp + rig.time_shift, right, "right", RIGHT)
            if "image" in roles:
                yield ImageSample(stamp + rig.time_shift, left, "left", LEFT)

    streams = {role: Stream(path.name, count) for role in ("image", "right_image")}
    streams |= {role: Stream(rig.source, 1) for role in cameras}
    return Recording(
        path.name, "side-by-side images", streams, samples, None, rig.transforms(start), LEFT
    )
