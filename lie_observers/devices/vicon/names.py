"""From an object's name in Tracker to its topic and its TF frame."""

import re
import unicodedata

_MAX_LENGTH = 100  # ROS limits a whole topic name to 247 characters


def object_frame(name: str) -> str:
    """`vicon/<object>`, with the name made valid for ROS. Accents are dropped, the rest is `_`."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    word = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(letters).strip())[:_MAX_LENGTH]
    # ROS refuses a leading digit, and hides a topic with a leading underscore.
    if not word[:1].isalpha():
        word = f"object_{word.lstrip('_')}".rstrip("_")
    return f"vicon/{word}"


def frame_topic(frame: str) -> str:
    """The topic of the object that has this TF frame."""
    return f"{frame}/pose"


def object_topic(name: str) -> str:
    """The relative topic on which the bridge publishes the object of this name."""
    return frame_topic(object_frame(name))
