"""The fields of `PointCloud2` messages, as NumPy views."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.errors import InputError
from lie_observers.messages.images import rows

# PointField.datatype
DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}

# One column of an observer's matrices. float64, so that a node's input equals the offline one.
VECTOR_POINT = np.dtype(
    [(name, "<f8") for name in ("x", "y", "z", "ref_x", "ref_y", "ref_z", "w", "weight")]
    + [("map", "<u4")]
)


def field_names(message: Any) -> set[str]:
    """The names of a cloud's fields."""
    return {field.name for field in message.fields}


def points(message: Any, required: tuple[str, ...]) -> NDArray[Any]:
    """The cloud as a structured array (height, width)."""
    fields = {field.name: field for field in message.fields if field.datatype in DATATYPES}
    if missing := [name for name in required if name not in fields]:
        raise InputError(
            f"A point cloud lacks the fields {', '.join(missing)}. "
            f"Choose a topic whose points have {', '.join(required)}."
        )
    order = ">" if message.is_bigendian else "<"
    layout: Any = {
        "names": list(fields),
        "formats": [order + DATATYPES[field.datatype] for field in fields.values()],
        "offsets": [field.offset for field in fields.values()],
        "itemsize": message.point_step,
    }
    try:
        dtype = np.dtype(layout)
    except ValueError:
        raise InputError(
            f"A point cloud's fields do not fit in its {message.point_step} bytes a point. "
            "Check the driver that sent it."
        ) from None
    if message.width * message.height == 0:
        return np.zeros((1, 0), dtype)
    used = message.width * message.point_step
    return np.ascontiguousarray(rows(message, message.row_step or used, used)).view(dtype)


def columns(cloud: NDArray[Any], names: tuple[str, ...], dtype: type) -> NDArray[Any]:
    """Some fields side by side, (height, width, len(names))."""
    values: NDArray[Any] = np.empty((*cloud.shape, len(names)), dtype)
    for index, name in enumerate(names):
        values[..., index] = cloud[name]
    return values
