"""rclpy's message classes, for the encoder."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import rclpy  # noqa: F401  The ROS wheels set up their libraries when it is imported.
from numpy.typing import NDArray

from lie_observers.messages.encode import Encoder


@cache
def message_class(type_name: str) -> Any:
    """The class for a name such as `sensor_msgs/msg/Imu`, or None where it is not installed."""
    package, _, name = type_name.rpartition("/")
    try:
        return getattr(import_module(package.replace("/", ".")), name)
    except ImportError:
        return None


class _Rclpy:
    def new(self, type_name: str) -> Any:
        return message_class(type_name)()

    def sequence(self, values: NDArray[Any]) -> Any:
        # Of any other type, rclpy checks each element in Python.
        result = array.array(values.dtype.char)
        result.frombytes(values.data.cast("B") if values.size else b"")
        return result


ENCODER = Encoder(_Rclpy())
