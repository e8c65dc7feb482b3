"""Formats that are not read, each with what to do instead."""

from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.recordings.cameras.sequences import IMAGE_SUFFIXES

_REMEDIES = {
    (".c3d", ".qtm", ".x2d"): "Export the rigid body from the capture software as CSV or TSV.",
    (".tak",): "Export the take from Motive as CSV.",
    (".mtb",): "Export it from MT Manager as text.",
    (".svo", ".svo2"): "Play it with `lie-observers run`, on a machine that has the ZED SDK.",
    (".xls", ".numbers"): "Save its sheet as CSV.",
    (".npz", ".npy"): "Save its arrays as CSV with a header, or pass them to the Python API.",
    (".h5", ".hdf5", ".parquet", ".feather", ".pkl", ".pickle", ".nc", ".sqlite"): (
        "Save its table as CSV with a header."
    ),
    (".tlog", ".rlog"): "It is telemetry. Give the .bin or .ulg log from the autopilot's card.",
    (".px4log",): "Convert it to CSV with PX4's sdlog2_dump.py.",
    (".ulge",): "Decrypt it with PX4's tools, and give the .ulg.",
    (".bbl", ".bfl"): "Convert it to CSV with blackbox_decode.",
    (".ubx", ".nmea", ".gpx", ".kml"): "Save its time, latitude, longitude and height as CSV.",
    (".tar", ".tgz", ".tar.gz", ".7z", ".rar", ".xz", ".bz2", ".ulg.gz", ".bin.gz"): (
        "Unpack it, and give the recording in it."
    ),
    IMAGE_SUFFIXES: "It is one image. Give the folder of the whole recording.",
}


def refuse_unread_format(path: Path) -> None:
    """Raise `InputError` for a file whose name says that it is in such a format."""
    for suffixes, remedy in _REMEDIES.items():
        if path.name.lower().endswith(suffixes) and path.is_file():
            raise InputError(f"{path} is in a format that is not read. {remedy}")
