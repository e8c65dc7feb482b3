"""Truths of positions alone, in another unit, with rows that lack a pose, and from QTM."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from recordings.bag_files import POSES, ROS2, STAMPS, bag, rewritten
from recordings.motion import POSITION, ROTATION, T, read, saved, settings_from, table
from recordings.test_trajectories import FILES, MM, ROW, XYZW, assert_is_the_motion, degrees
from scipy.spatial.transform import Rotation

from lie_observers.errors import InputError
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.notices import Notices
from lie_observers.recordings.opening import open_any, read_trajectory
from lie_observers.samples import Trajectory

# A degree of latitude and of longitude at 45° on WGS 84, from the geodetic tables.
FIXES = [45, 7, 0] + POSITION[:, [1, 0, 2]] / [111_131.78, 78_846.84, 1]
WORLD = Rotation.from_rotvec([0.2, -0.1, 2])
ESTIMATE = Trajectory(
    np.array(STAMPS) - STAMPS[0], WORLD.apply(POSITION), (WORLD * ROTATION).as_quat()
)
POSITIONS = {
    "x, y, z": table("time,x,y,z", T, POSITION),
    "no header": table("", T, POSITION, separator=" "),
    "zero quaternions": table("", T, POSITION, XYZW * 0, separator=" "),
    "quaternions of nan": table("t,x,y,z,qx,qy,qz,qw", T, POSITION, XYZW * np.nan),
    "leica": table(
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m]", ESTIMATE.stamps, POSITION
    ),
    "survey": table(
        "Time;Northing [mm];Easting [mm];Elevation [mm]", T, MM[:, [1, 0, 2]] + 4e9, separator=";"
    ),
    "ned": table("t,north,east,down", T, POSITION[:, [1, 0, 2]] * [1, 1, -1]),
    "gnss": table(
        "time,Latitude (deg),Longitude (deg),Altitude (m),sats", T, FIXES, "9", digits=11
    ),
}


def assert_positions_are_scored(truth, estimate=ESTIMATE):
    np.testing.assert_allclose(
        truth.positions - truth.positions[0], POSITION - POSITION[0], atol=1e-4
    )
    notices = Notices(lambda _: None)
    score = score_trajectory(estimate, truth, notices=notices)
    metrics, world = score.metrics, Rotation.from_quat(score.alignment.attitude_world)
    assert (world * WORLD).magnitude() < 1e-3
    assert metrics["ate_rmse_m"] < 1e-3
    assert "attitude_rmse_deg" not in metrics
    assert "compare.positions_alone" in notices


@pytest.mark.parametrize("name", POSITIONS)
def test_positions_alone(tmp_path, name):
    assert_positions_are_scored(read_trajectory(saved(tmp_path, POSITIONS[name])))


def test_positions_alone_are_a_part_of_a_recording_and_score_no_attitude(tmp_path):
    truth = open_any([saved(tmp_path, POSITIONS["gnss"])]).truth()
    assert_positions_are_scored(truth, replace(ESTIMATE, quaternions=XYZW[[0] * len(T)]))
    with pytest.raises(InputError, match="attitudes alone"):
        score_trajectory(replace(ESTIMATE, positions=POSITION * 0), truth)


@pytest.mark.parametrize("kind", ["geometry_msgs/msg/PointStamped", "sensor_msgs/msg/NavSatFix"])
def test_points_and_fixes_in_a_bag_are_named_after_its_path(tmp_path, kind):
    def new(name, *values):
        return ROS2.types[name.replace("/", "/msg/")](*values)

    messages = []
    for stamp, point, fix in zip(STAMPS, POSITION, FIXES, strict=True):
        header = new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp, 10**9)), "")
        fields = [new("sensor_msgs/NavSatStatus", 0, 1), *fix, np.zeros(9), 0]
        fields = [new("geometry_msgs/Point", *point)] if "Point" in kind else fields
        messages.append(
            ("/where", kind, stamp, ROS2.serialize_cdr(ROS2.types[kind](header, *fields), kind))
        )
    path = rewritten(tmp_path / "bag", messages, "mcap")
    with pytest.raises(InputError, match=":/where"):
        read_trajectory(path)
    estimate = replace(ESTIMATE, stamps=np.array(STAMPS))
    assert_positions_are_scored(read_trajectory(f"{path}:/where"), estimate)


@pytest.mark.parametrize("form", ["text", "bag"])
def test_the_truths_unit_is_named_and_leaves_the_estimate_alone(tmp_path, form):
    path = saved(tmp_path, table("", T, MM, XYZW, separator=" "))
    if form == "bag":
        path = bag(tmp_path, {"vicon": [replace(p, position=p.position * 1000) for p in POSES]})
    settings, notices = settings_from({"truth_length_unit": "mm"}), Notices(lambda _: None)
    truth = read_trajectory(path, settings)
    assert_is_the_motion(truth)
    in_mm = read_trajectory(path, settings, as_truth=False)
    np.testing.assert_allclose(in_mm.positions, MM, atol=1e-4)
    score_trajectory(truth, in_mm, notices=notices)
    assert "truth_length_unit=mm" in {n.key: n.text for n in notices.all()}["compare.scale"]


@pytest.mark.parametrize("filler", [None, "", "nan", "N/A", "0"])
@pytest.mark.parametrize("name", ["tum", "euroc", "scalar first", "vicon tracker", "motive"])
def test_rows_without_a_pose_may_come_first(tmp_path, name, filler):
    lines, separator = FILES[name].splitlines(), " " if name == "tum" else ","
    kept = 2 if name in ("vicon tracker", "motive") and filler is not None else 1
    for at in [*range(30), 100, len(T) - 1]:
        cells = lines[at - len(T)].split(separator)
        rest = [] if filler is None else [filler] * (len(cells) - kept)
        lines[at - len(T)] = separator.join(cells[:kept] + rest)
    found = read_trajectory(saved(tmp_path, "\n".join(lines)), notices=Notices(lambda _: None))
    seen, rows = np.abs(found.positions).sum(axis=1) > 0, np.delete(ROW, 100)[30:-1]
    np.testing.assert_allclose(found.positions[seen], POSITION[rows], atol=1e-6)
    np.testing.assert_allclose(np.diff(found.stamps[seen]) / 1e9, np.diff(T[rows]), atol=1e-6)


def test_a_body_may_be_hidden_for_longer_than_the_head_of_the_file(tmp_path):
    hidden = table("t,x,y,z,qx,qy,qz,qw", np.arange(2500) / 100, *["nan"] * 7)
    found = read_trajectory(saved(tmp_path, hidden + table("", T + 25, POSITION, XYZW)))
    np.testing.assert_allclose(found.positions[2500:], POSITION, atol=1e-6)
    with pytest.raises(InputError, match="hidden"):
        read_trajectory(saved(tmp_path, hidden))


def test_an_old_qtm_export_of_two_bodies_with_its_own_euler_angles(tmp_path):
    names = ["X", "Y", "Z", "Yaw", "Pitch", "Roll", "Residual", *(f"Rot[{n}]" for n in range(9))]
    header = "NO_OF_BODIES\t2\nFREQUENCY\t100\nANALOG_FREQUENCY\t0\nBODY_NAMES\tTable\tLeft foot\n"
    by_columns = ROTATION.as_matrix().transpose(0, 2, 1).reshape(-1, 9)
    bodies = ((mm, degrees("ZYX")[:, ::-1], "0.4", by_columns, "") for mm in (MM + 5, MM))
    text = table(header + " " + "\t ".join(names), *next(bodies), *next(bodies), separator="\t")
    assert_is_the_motion(read_trajectory(f"{saved(tmp_path, text)}:left foot"))


def test_motives_row_of_parents(tmp_path):
    text = FILES["motive"].replace("\n,,Rotation", "\n,Parent" + "," * 10 + "\n,,Rotation")
    assert_is_the_motion(read_trajectory(f"{saved(tmp_path, text)}:Wand"))


@pytest.mark.parametrize("name", ["a.npz", "a.zip", "a.h5", "a.tlog", "a.png", "a.xyz"])
def test_a_format_that_is_not_read_is_said_to_be_so(tmp_path, name):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("gyro.npy", bytes(99))
    path = saved(tmp_path, bytes(range(256)) if name == "a.xyz" else packed.getvalue(), name)
    for reader in (read, read_trajectory):
        with pytest.raises(InputError, match=r"not read|only for its text logs"):
            reader(path)
