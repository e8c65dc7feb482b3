"""A command's inputs as one recording, with the readers that need a device's own library."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from lie_observers.devices.zed import svo
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.files.config import Config
from lie_observers.notices import Notices
from lie_observers.recordings.opening import open_any
from lie_observers.recordings.recording import Recording
from lie_observers.recordings.settings import InputSettings


def open_inputs(paths: Sequence[Path], config: Config, notices: Notices) -> Recording:
    """Open the parts of one recording, whatever they hold."""
    zed = config.settings(ZedSettings, "zed_node")
    return open_any(
        paths,
        config.in_any_section(InputSettings),
        notices,
        config.merged().get("direction_topics", ()),
        dict.fromkeys(svo.SUFFIXES, partial(svo.SvoFile, settings=zed, notices=notices)),
    )
