"""The pixels of `Image` and `CompressedImage` messages, as NumPy views where possible."""

import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.samples import Pixels
from lie_observers.settings import Settings, setting

MAX_PIXELS = 1 << 26  # twice an 8K frame
MILLIMETRES = 1000.0  # steps to the metre of integer depth, by REP 118

_TUM_STEPS = 5000.0  # to the metre
_SCALE_KEY = "check.depth_scale_setting"
_OPENCV_NAME = re.compile(r"(8|16|32|64)([USF])C([1-4])")
_KINDS = {"U": "u", "S": "i", "F": "f"}
_NAMED = re.compile(r"(mono|rgba?|bgra?|bayer_[rgb]{4})(8|16)")
_LUMA_CHANNEL = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
# ROS names a Bayer pattern by its first row, OpenCV by its second.
_CONVERSIONS = {
    "rgb": "RGB",
    "rgba": "RGBA",
    "bayer_rggb": "BayerBG",
    "bayer_bggr": "BayerRG",
    "bayer_gbrg": "BayerGR",
    "bayer_grbg": "BayerGB",
}
_COMPRESSED_DEPTH_HEADER = struct.Struct("<iff")  # format, and the two inverse-depth constants


@dataclass(frozen=True)
class DepthSettings(Settings):
    """The unit of integer depth, in a recording and on a topic alike."""

    prefix = "input."

    depth_scale: float = setting(
        0.0,
        "Steps to the metre in depth images of integers. 0 means 1000, or 5000 in a TUM folder. "
        "Floating-point depth is always in metres.",
        low=0,
        high=1e6,
    )


def grey(message: Any) -> Pixels:
    """The grey levels (height, width) of a raw or compressed image."""
    if hasattr(message, "format"):
        import cv2

        return _decompress(message, 0, cv2.IMREAD_GRAYSCALE)
    values = _view(message)
    if message.encoding in _LUMA_CHANNEL:
        return np.ascontiguousarray(values[:, :, _LUMA_CHANNEL[message.encoding]])
    if values.dtype.kind != "u" or values.shape[2] == 2:
        raise InputError(
            f"An image has the encoding {message.encoding}, which is neither grey nor colour. "
            "Set image_topic to the camera's image, and depth_topic to its depth."
        )
    if values.dtype.itemsize == 2:
        # Sensors of 10 to 14 bits fill only the low bits.
        values = (values >> max(int(values.max()).bit_length() - 8, 0)).astype(np.uint8)
    return to_grey(values, _CONVERSIONS.get(message.encoding.rstrip("0123456789"), ""))


def to_grey(values: Pixels, order: str = "") -> Pixels:
    """Grey from (height, width, channels). `order` is OpenCV's name, by default BGR or BGRA."""
    if values.shape[2] == 1 and not order:
        return np.ascontiguousarray(values[:, :, 0])
    import cv2

    order = order or "BGRA"[: values.shape[2]]
    code = getattr(cv2, f"COLOR_{order}2GRAY")
    return np.asarray(cv2.cvtColor(np.ascontiguousarray(values), code), dtype=np.uint8)


def metres(message: Any, steps_per_metre: float = 0.0) -> NDArray[np.float32]:
    """Depth (height, width), NaN where there is none. Integers are millimetres by default."""
    return to_metres(_depth_values(message), steps_per_metre or MILLIMETRES)


def unchecked_metres(message: Any, steps_per_metre: float = 0.0) -> NDArray[np.float32]:
    """The same without a copy of 32FC1, whose gaps so stay zero, infinite or NaN as they came."""
    values = _depth_values(message)
    if values.dtype == np.float32:
        return values
    return to_metres(values, steps_per_metre or MILLIMETRES)


def check_depth_scale(message: Any, steps_per_metre: float, topic: str, notices: Notices) -> None:
    """Warn where the unit of TUM's folders, as parameter files may hold it, meets ROS's depth."""
    encoding = message.format if hasattr(message, "format") else message.encoding
    if steps_per_metre == _TUM_STEPS and "FC1" not in encoding and _SCALE_KEY not in notices:
        notices.warn(
            _SCALE_KEY,
            f"input.depth_scale is 5000, the unit of TUM's folders, and it is applied to {topic}. "
            "ROS sends millimetres: unless this depth is in fifths of a mm, remove the setting, "
            "or the path is five times too small.",
        )


def _depth_values(message: Any) -> NDArray[Any]:
    values = _compressed_depth(message) if hasattr(message, "format") else _view(message)
    if values.shape[2:] not in ((), (1,)) or values.dtype.itemsize == 1:
        encoding = getattr(message, "encoding", None) or message.format
        raise InputError(
            f"A depth image has the encoding {encoding}. "
            "Set depth_topic to one in 32FC1 metres, or in 16UC1 or mono16 millimetres."
        )
    return values.reshape(values.shape[:2])


def to_metres(values: NDArray[Any], steps_per_metre: float) -> NDArray[np.float32]:
    """Depth from floats in metres or integers in steps, NaN where it is not positive and finite."""
    depth = values.astype(np.float32)
    if values.dtype.kind != "f":
        depth /= np.float32(steps_per_metre)
    depth[~((depth > 0) & (depth < np.inf))] = np.nan
    return depth


def decompress(data: Pixels, flags: int, source: object) -> NDArray[Any] | None:
    """The pixels of an image file's bytes by OpenCV's `imdecode`, or None if they are damaged."""
    import cv2

    check_size(*_declared_size(data.data), source)
    try:
        values = cv2.imdecode(data, flags)
    except cv2.error:
        return None
    if values is not None:
        check_size(values.shape[1], values.shape[0], source)
    return values


def rows(message: Any, row_bytes: int, used_bytes: int) -> Pixels:
    """A message's `data` as (height, used_bytes), without the padding at the end of each row."""
    check_size(message.width, message.height, "A message")
    data = np.frombuffer(message.data, dtype=np.uint8)
    needed = message.height * row_bytes
    if not 0 < used_bytes <= row_bytes or not 0 < needed <= len(data):
        raise InputError(
            f"A {message.width} x {message.height} message with rows of {row_bytes} bytes holds "
            f"{len(data)} bytes, which does not fit its encoding. Check the driver that sent it."
        )
    return data[:needed].reshape(message.height, row_bytes)[:, :used_bytes]


def _view(message: Any) -> NDArray[Any]:
    dtype, channels = _layout(message.encoding)
    dtype = dtype.newbyteorder(">" if message.is_bigendian else "<")
    used = rows(message, message.step, message.width * channels * dtype.itemsize)
    return np.ascontiguousarray(used).view(dtype).reshape(message.height, message.width, channels)


def _layout(encoding: str) -> "tuple[np.dtype[Any], int]":
    if encoding in _LUMA_CHANNEL:
        return np.dtype("u1"), 2
    if named := _NAMED.fullmatch(encoding):
        channels = len(named[1]) if named[1].startswith(("rgb", "bgr")) else 1
        return np.dtype(f"u{int(named[2]) // 8}"), channels
    if (coded := _OPENCV_NAME.fullmatch(encoding)) and not encoding.startswith("8F"):
        return np.dtype(f"{_KINDS[coded[2]]}{int(coded[1]) // 8}"), int(coded[3])
    raise InputError(
        f"The image encoding {encoding!r} is not known. "
        "Have the driver send mono8, bgr8, bgra8, rgb8, 16UC1 or 32FC1."
    )


def _compressed_depth(message: Any) -> NDArray[Any]:
    import cv2

    if "compressedDepth" not in message.format:
        return _decompress(message, 0, cv2.IMREAD_UNCHANGED)
    values = _decompress(message, _COMPRESSED_DEPTH_HEADER.size, cv2.IMREAD_UNCHANGED)
    if not message.format.startswith("32F"):
        return values
    _, scale, offset = _COMPRESSED_DEPTH_HEADER.unpack_from(message.data)
    with np.errstate(divide="ignore"):
        return np.where(values > 0, scale / (values.astype(np.float32) - offset), np.nan)


def _decompress(message: Any, skip: int, flags: int) -> NDArray[Any]:
    values = decompress(np.frombuffer(message.data, dtype=np.uint8)[skip:], flags, "A message")
    if values is None:
        raise InputError(
            f"A compressed image in the format {message.format!r} cannot be decoded. "
            "Use JPEG or PNG compression, or the raw topic."
        )
    return values


def _declared_size(data: bytes | memoryview) -> tuple[int, int]:
    """Width and height in a PNG's or JPEG's header, to refuse it before any memory is spent."""
    width = height = 0
    if data[:4] == b"\x89PNG" and len(data) >= 24:
        width, height = struct.unpack_from(">II", data, 16)
    elif data[:2] == b"\xff\xd8":
        at = 2
        while at + 9 <= len(data) and data[at] == 0xFF:
            if data[at + 1] in (0xC0, 0xC1, 0xC2):  # start of frame
                height, width = struct.unpack_from(">HH", data, at + 5)
                break
            at += 2 + struct.unpack_from(">H", data, at + 2)[0]
    return width, height


def check_size(width: int, height: int, source: object) -> None:
    """Refuse an image of more than `MAX_PIXELS`."""
    if width * height > MAX_PIXELS:
        raise InputError(
            f"{source} has an image of {width} x {height} pixels, and at most {MAX_PIXELS:,} are "
            "read. Scale the images down."
        )
