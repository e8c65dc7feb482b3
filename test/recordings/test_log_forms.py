"""Each way of saving a log or a trajectory gives the clean file's result, or names the cause."""

import gzip
import re
import zipfile

import numpy as np
import pytest
from recordings.motion import (
    ACCEL,
    DEGREES,
    MAG,
    POSITION,
    ROTATION,
    G,
    T,
    assert_is_the_motion,
    read,
    saved,
    table,
)

from lie_observers.errors import InputError
from lie_observers.recordings.opening import read_trajectory
from lie_observers.recordings.text.parsing.table import MAX_COLUMNS, MAX_HEAD

LOG = table(
    "Time (s),"
    + ",".join(
        f"{name} {axis} ({unit})"
        for name, unit in (("Gyro", "°/s"), ("Accel", "g"), ("Mag", "µT"))
        for axis in "XYZ"
    ),
    *(T, DEGREES, ACCEL / G, MAG),
)
POSES = table("time (s),x (mm),y (mm),z (mm),qx,qy,qz,qw", T, POSITION * 1000, ROTATION.as_quat())


def each_line(change):
    return lambda text: "\n".join(map(change, text.splitlines()))


def each_number(change):
    return lambda text: re.sub(r"-?\d+\.\d+", lambda match: change(match[0]), text)


def inserted(at, line):
    return lambda text: "\n".join([*text.splitlines()[:at], line, *text.splitlines()[at:]])


def german(text):
    return text.replace(",", ";").replace(".", ",")


def units_row(text):
    header, _, rest = text.partition("\n")
    names = [re.fullmatch(r"(.*?)(?: \((.*)\))?", name).groups("") for name in header.split(",")]
    return "\n".join([*(",".join(row) for row in zip(*names, strict=True)), rest])


def units_in_cells(text):
    names, units, *rows = units_row(text).splitlines()
    cells = (zip(row.split(","), units.split(","), strict=True) for row in rows)
    return "\n".join([names, *(",".join(f"{c} {unit}" for c, unit in row) for row in cells)])


quoted = each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(",")))

FORMS = {
    "as it is": str,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", "  "),
    "space after commas": lambda text: text.replace(",", ", "),
    "decimal commas": german,
    "decimal commas and tabs": lambda text: german(text).replace(";", "\t"),
    "decimal commas and spaces": lambda text: german(text).replace(";", " "),
    "decimal commas in quotes": lambda text: quoted(text).replace(".", ","),
    "grouped digits": lambda text: re.sub(r"(\d)(\d{3},)", r"\1.\2", german(text)),
    "quotes": quoted,
    "each line in quotes": each_line(lambda line: f'"{line}"'),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "decoded wrongly once": lambda text: text.encode().decode("cp1252"),
    "old line ends": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "title": lambda text: "Gyroscope test, run 3,,,,,,\n\n" + text,
    "title just above": lambda text: "Magnetometer position test,,,,,,,\n" + text,
    "details": lambda text: "Exported,2024-01-05 10:00\nRange,2000\nGain,1,2,3\n" + text,
    "calibration": lambda text: "Matrix\n1,0,0\n0,1,0\n0,0,1\n\n" + text,
    "comments": lambda text: inserted(9, "# moved at 1,2,3")("# by a script\n% of ours\n" + text),
    "header as a comment": lambda text: "# " + text,
    "separator line": lambda text: "sep=;\n" + german(text),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "units row": units_row,
    "units in cells": units_in_cells,
    "group row": lambda text: "Clock,First,,,Second,,,\n" + text,
    "rule under the header": inserted(1, "-" * 60),
    "blank rows": lambda text: inserted(5, "   ")(inserted(9, ",,,,,,,")(text)).replace(
        "\n", "\n\n"
    ),
    "header again": lambda text: inserted(4, text.partition("\n")[0])(text),
    "message between rows": inserted(50, "WARNING: battery low"),
    "footer": lambda text: text + "\nEnd of recording\n",
    "trailing separator": each_line(lambda line: line + ","),
    "extra column": each_line(lambda line: line + ",note"),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "rows reversed": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    "capitals": lambda text: text.replace("µ", "u").upper(),
    "exponents": each_number(lambda number: f"{float(number):.10E}"),
    "plus signs": each_number(lambda number: f"{float(number):+.7f}"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "accountants' minus": each_number(lambda n: f"({n[1:]})" if n[0] == "-" else n),
    "trailing minus": each_number(lambda n: f"{n[1:]}-" if n[0] == "-" else n),
    "full width": lambda text: text.translate(str.maketrans("()12", "（）１２")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log(tmp_path, form):
    found = read(saved(tmp_path, FORMS[form](LOG)))
    assert_is_the_motion(found, has_mag=True)
    assert not found.warnings


@pytest.mark.parametrize("form", FORMS)
def test_a_trajectory(tmp_path, form):
    found = read_trajectory(saved(tmp_path, FORMS[form](POSES)))
    np.testing.assert_allclose(found.stamps / 1e9, T, atol=1e-9)
    np.testing.assert_allclose(found.positions, POSITION, atol=1e-6)
    np.testing.assert_allclose(found.quaternions, ROTATION.as_quat(), atol=1e-6)


def test_a_zip_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../run/Raw Data.csv", LOG)
        archive.writestr("meta/device.csv", "property,value\nversion,1.1\n")
    assert_is_the_motion(read(tmp_path / "export.zip"), has_mag=True)


def test_a_log_in_parts(tmp_path):
    header, *rows = LOG.splitlines(keepends=True)
    parts = {"log_10.csv": header + "".join(rows[120:]), "log_9.csv": header + "".join(rows[:120])}
    assert_is_the_motion(read(saved(tmp_path, parts)), has_mag=True)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda row: row.replace(",", ",approx ", 1), "Line 101 .* has 'approx"),
        (lambda row: row[:30], "Line 101 .* has 3 cells"),
        (lambda row: row + row, "Line 101 .* has 19 cells"),
        (lambda row: "soon" + row, "time cannot be read"),
    ],
)
def test_a_damaged_row_is_left_out_and_named(tmp_path, damage, cause):
    lines = LOG.splitlines()
    lines[100] = damage(lines[100])
    found = read(saved(tmp_path, "\n".join(lines)))
    np.testing.assert_allclose(found.seconds, np.delete(T, 99), atol=1e-9)
    (warning,) = found.warnings
    assert re.search(cause, warning)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (LOG.partition("\n")[0], "no rows of numbers"),
        ("a poem\n" * MAX_HEAD + LOG, f"first {MAX_HEAD} lines"),
        (LOG.replace(".", ","), "both separators and decimal marks"),
        (LOG.partition("\n")[2], "input.columns=time,gx,gy,gz,ax,ay,az,mx,my,mz"),
        (table("time,a,b,c", T, ACCEL), r"among its columns \(time, a, b, c\)"),
        (table("time,ax,ay,az", T, ACCEL), "no gyro to go with it"),
        (table("time,ax,ay,az,gx,gy", T, ACCEL, DEGREES[:, :2]), "only two axes of gx"),
        (table("gx,gy,gz,ax,ay,az", DEGREES, ACCEL), "input.rate"),
        ("1," * MAX_COLUMNS + "1\n", "at most 10,000"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 and no more", "cannot be unpacked"),
    ],
    ids=range(12),
)
def test_refusals_name_their_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, content))
