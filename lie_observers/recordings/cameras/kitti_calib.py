"""KITTI's calib.txt: the projection matrices P0 to P3 of its rectified cameras."""

import re
from pathlib import Path

import numpy as np

from lie_observers.files.textfile import read_text
from lie_observers.recordings.cameras.rig import Rig, Size, numbers
from lie_observers.samples import CameraSample

NAME = "calib.txt"

_LINE = re.compile(r'(?im)^[ "]*P([0-3])\b[ "]*:?(.*)')


def kitti_rig(path: Path, size: Size, left: int = 0) -> Rig:
    """The grey pair, or with `left` 2 the colour pair. The file does not state the images' size."""
    rows = dict(_LINE.findall(read_text(path)))

    def camera(number: int) -> CameraSample:
        row = rows.get(str(number))
        cells = row and re.findall(r'[^\s;,"]+' if "." in row else r'[^\s;"]+', row)
        if cells and len(cells) == 1:
            cells = cells[0].strip(",").split(",")
        projection = numbers(f"P{number} in {path}", cells, 12).reshape(3, 4)
        return CameraSample(0, *size, projection[:, :3], np.zeros(0), projection=projection)

    return Rig(path.name, camera(left), camera(left + 1))
