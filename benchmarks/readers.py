"""The table of autopilot logs and cameras in docs/benchmarks/recordings.md.

`PYTHONPATH=test python -m benchmarks.readers`: the inputs are written by the tests' own writers.
"""

import tempfile
from pathlib import Path

import numpy as np
from recordings import camera_files, flight_logs
from recordings.motion import saved, table

from benchmarks import tables
from benchmarks.recordings import compare, read
from lie_observers.recordings.opening import read_trajectory

SAMPLES = 20_000  # of the short input. A camera has a fortieth as many frames
KALIBR = {"camchain.yaml": camera_files.camchain()}


def micros(count):
    return 4000 * np.arange(1, count + 1)


def ulog2csv(folder, count):
    files = flight_logs.ulog2csv(flight_logs.PX4)
    for name, text in files.items():
        header, *rows = text.splitlines()
        cells = (rows[at % len(rows)].partition(",")[2] for at in range(count))
        files[name] = table(header, micros(count), [*cells])
    return saved(folder, files)


def dataflash(folder, count, write=flight_logs.dataflash):
    return saved(folder, write(*flight_logs.ardupilot(micros=micros(count))), "1.bin")


def images(folder, count):
    names = range(count // 40)
    for pattern in ("left/{}.png", "right/{}.png"):
        camera_files.write_images(folder, pattern, 256, names)
    return saved(folder, KALIBR | {"times.txt": table("", np.array(names) / 30)})


def video(folder, count):
    frames = camera_files.side_by_side(1) * (count // 40)
    return camera_files.write_video(saved(folder, KALIBR) / "take.avi", frames)


def fixes(folder, count):
    times = np.arange(count) / 10
    return saved(folder, table("time,lat,lon,alt", times, 45 + times / 1e6, 7 + times / 1e6, times))


INPUTS = {
    "ULog": lambda at, count: saved(at, flight_logs.ulog(flight_logs.PX4, micros(count)), "a.ulg"),
    "`ulog2csv`": ulog2csv,
    "DataFlash": dataflash,
    "DataFlash as text": lambda at, count: dataflash(at, count, flight_logs.dataflash_text),
    "image folder": images,
    "video": video,
    "GNSS fixes": fixes,
}

if __name__ == "__main__":
    tables.header("Input", "CPU (s)", "Tenfold", "Ratio", "Peak (MB)", "Tenfold")
    for name, write in INPUTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            counts = (200, SAMPLES, 10 * SAMPLES)
            paths = [write(Path(tempfile.mkdtemp(dir=scratch)), count) for count in counts]
            compare([name], read_trajectory if write is fixes else read, paths)
