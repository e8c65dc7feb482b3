"""One motion as trajectory files and motion-capture exports."""

import numpy as np
import pytest
from recordings.motion import (
    ACCEL,
    GYRO,
    POSITION,
    ROTATION,
    T,
    read,
    saved,
    settings_from,
    table,
    ticks,
)
from scipy.spatial.transform import Rotation

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.opening import read_trajectory

XYZW = ROTATION.as_quat()
WXYZ = np.roll(XYZW, 1, axis=1)
MM = POSITION * 1000
ROW = np.arange(len(T))
HELICAL = ROTATION.as_rotvec()
UNIX = 1_700_000_000


def vicon(section, names, angle_unit, *parts):
    above = "".join(f"{name},,,,,," for name in names)
    header = f"{section}\n100\n,,{above}\nFrame,Sub Frame" + ",RX,RY,RZ,TX,TY,TZ" * len(names)
    units = "\n," + f",{angle_unit},{angle_unit},{angle_unit},mm,mm,mm" * len(names)
    return table(header + units, ROW + 1, "0", *parts)


def motive(rotation_type, unit, axes, *parts):
    count = len(axes) + 3
    rows = [
        f"Format Version,1.23,Take Name,Take 1,Capture Frame Rate,240.000000,Export Frame Rate,"
        f"100.000000,Rotation Type,{rotation_type},Length Units,{unit},Coordinate Space,Global",
        "",
        ",Type" + ",Rigid Body" * count + ",Marker" * 3,
        ",Name" + ",Wand" * count + ",Unlabeled 1" * 3,
        ",ID" + ",1" * count + ",1001" * 3,
        "," + ",Rotation" * len(axes) + ",Position" * 6,
        "Frame,Time (Seconds)," + ",".join(axes) + ",X,Y,Z" * 2,
    ]
    return table("\n".join(rows), ROW, T, *parts, MM + 5)


def degrees(order):
    angles = ROTATION.as_euler(order, degrees=True)
    return angles[:, [order.index(axis) for axis in "XYZ"]]


FILES = {
    "tum": table("", T + UNIX, POSITION, XYZW, separator=" "),
    "tum with comments": table(
        "# ground truth trajectory\n# file: 'a.bag'\n# timestamp tx ty tz qx qy qz qw",
        *(T, POSITION, XYZW),
        separator=" ",
    ),
    "tum with only a title": table("# made by our x y z tracker", T, POSITION, XYZW, separator=" "),
    "tum in nanoseconds": table("", ticks(1e9, UNIX * 10**9), POSITION, XYZW, separator="\t"),
    "tum with decimal commas": table("", T, POSITION, XYZW, separator=" ").replace(".", ","),
    "euroc": table(
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],"
        "q_RS_z [],v_RS_R_x [m s^-1],v_RS_R_y [m s^-1],v_RS_R_z [m s^-1]",
        *(ticks(1e9, UNIX * 10**9), POSITION, WXYZ, GYRO),
    ),
    "euroc without its header": table("", ticks(1e9, UNIX * 10**9), POSITION, WXYZ, *[GYRO] * 3),
    "ros2 topic echo --csv": table(
        "", UNIX + ticks(100) // 100, ticks(1e9) % 10**9, "world", POSITION, XYZW
    ),
    "euroc's first columns": table("", ticks(1e9, UNIX * 10**9), POSITION, WXYZ, GYRO),
    "a transform": table(
        "%time,"
        + ",".join(f"field.transform.translation.{axis}" for axis in "xyz")
        + "".join(f",field.transform.rotation.{axis}" for axis in "xyzw"),
        *(ticks(1e9, UNIX * 10**9), POSITION, XYZW),
    ),
    "scalar numbered": table("Time [sec],Q0,Qx,Qy,Qz,Tx,Ty,Tz", T, WXYZ, POSITION),
    "as a hypercomplex number": table("t,x,y,z,qi,qj,qk,qr", T, POSITION, XYZW),
    "scalar first": table("t,x,y,z,qw,qx,qy,qz", T, POSITION, WXYZ),
    "numbered": table("t,px,py,pz,q0,q1,q2,q3", T, POSITION, WXYZ),
    "millimetres without a label": table("t,x,y,z,qx,qy,qz,qw", T, MM, XYZW),
    "roll, pitch and yaw": table("time,x,y,z,roll,pitch,yaw", T, POSITION, degrees("ZYX")),
    "matrix": table(
        "time,x,y,z," + ",".join(f"r{i}{j}" for i in "123" for j in "123"),
        *(T, POSITION, ROTATION.as_matrix().reshape(-1, 9)),
    ),
    "rostopic": table(
        "%time,field.header.stamp,field.child_frame_id,"
        + ",".join(f"field.pose.pose.position.{axis}" for axis in "xyz")
        + "".join(f",field.pose.pose.orientation.{axis}" for axis in "xyzw")
        + "".join(f",field.twist.twist.linear.{axis}" for axis in "xyz"),
        *(ticks(1e9, UNIX * 10**9) + ROW % 3 * 10**6, ticks(1e9, UNIX * 10**9), "body"),
        *(POSITION, XYZW, GYRO),
    ),
    "vicon tracker": vicon("Objects", ["Global Angle Wand:Wand"], "rad", HELICAL, MM),
    "vicon nexus": "Devices\n1000\n,,Plate - Force,,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n"
    + table("", ROW // 10 + 1, ROW % 10, ACCEL)
    + "\n"
    + vicon("Segments", ["Wand:Root"], "deg", np.degrees(HELICAL), MM)
    + "\nTrajectories\n100\n,,Wand:M1,,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"
    + table("", ROW + 1, "0", MM + 5),
    "vicon quaternions": table(
        "Objects\n100\n,,Global Angle (Quaternion) Wand:Wand,,,,,,\n"
        "Frame,Sub Frame,RX,RY,RZ,RW,TX,TY,TZ\n,,,,,,mm,mm,mm",
        *(ROW + 1, "0", XYZW, MM),
    ),
    "motive": motive("Quaternion", "Millimeters", "XYZW", XYZW, MM),
    "motive angles": motive("YZX", "Meters", "XYZ", degrees("YZX"), POSITION),
    "qualisys": table(
        "NO_OF_FRAMES\t300\nNO_OF_CAMERAS\t8\nNO_OF_BODIES\t1\nFREQUENCY\t100\n"
        "BODY_NAMES\tWand\nTRANSLATION_ORIGIN\t0\t0\t0\n\n"
        "Frame\tTime\tWand X\tY\tZ\tRoll\tPitch\tYaw\tResidual\t"
        + "\t".join(f"Rot[{at}]" for at in range(9)),
        *(ROW + 1, T, MM, degrees("XYZ"), "0.4", ROTATION.inv().as_matrix().reshape(-1, 9)),
        separator="\t",
    ),
}


def assert_is_the_motion(found, rows=ROW):
    np.testing.assert_allclose((found.stamps[rows] - found.stamps[0]) / 1e9, T[rows], atol=1e-6)
    np.testing.assert_allclose(found.positions[rows], POSITION[rows], atol=1e-6)
    errors = Rotation.from_quat(found.quaternions[rows]).inv() * ROTATION[rows]
    assert errors.magnitude().max() < 1e-6


@pytest.mark.parametrize("name", FILES)
def test_the_motion_comes_out(tmp_path, name):
    assert_is_the_motion(read_trajectory(saved(tmp_path, FILES[name])))


def test_kitti_poses_need_a_rate(tmp_path):
    matrices = np.concatenate([ROTATION.as_matrix(), POSITION[:, :, None]], axis=2)
    path = saved(tmp_path, table("", matrices.reshape(-1, 12), separator=" "))
    with pytest.raises(InputError, match=r"input\.rate"):
        read_trajectory(path)
    assert_is_the_motion(read_trajectory(path, settings_from({"rate": 100})))


def test_unix_times_keep_every_digit(tmp_path):
    path = saved(tmp_path, "1403636579.763555584 1 2 3 0 0 0 1\n1.403636581e+09 1 2 3 0 0 0 1\n")
    assert read_trajectory(path).stamps.tolist() == [1403636579763555584, 1403636581000000000]


def test_occluded_frames_stay_occluded(tmp_path):
    lines = FILES["vicon tracker"].splitlines()
    for row in range(1, 60):
        lines[5 + row] = f"{row + 1},0" + ",,,,,," * (row % 2)
    found = read_trajectory(saved(tmp_path, "\n".join(lines)))
    assert np.isnan(found.quaternions[1:60]).all()
    assert_is_the_motion(found, ROW[60:])


TWO_BODIES = vicon(
    "Objects", ["Table:Table", "Wand:Wand"], "rad", HELICAL * 0, MM * 0 + 1, HELICAL, MM
)


def test_of_two_bodies_one_is_named_after_the_path(tmp_path):
    path = saved(tmp_path, TWO_BODIES)
    with pytest.raises(InputError, match="several bodies: Table, Wand"):
        read_trajectory(path)
    assert_is_the_motion(read_trajectory(f"{path}:wand"))


def test_an_export_beside_a_log_is_its_truth(tmp_path):
    log = table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL)
    folder = saved(tmp_path, {"imu.csv": log, "take.csv": TWO_BODIES})
    found = read(folder)
    assert found.recording.truth() is None
    assert "input.body=NAME" in found.warnings[0]
    assert_is_the_motion(read(folder, body="Wand").recording.truth())


@pytest.mark.parametrize("name", ["wheel_odom.csv", "poses.csv"])
def test_wheel_odometry_beside_a_log_is_no_truth(tmp_path, name):
    log = saved(tmp_path, table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL))
    level = np.array([1, 1, 0]) * POSITION, "0", "0", np.sin(T / 2), np.cos(T / 2)
    values = (POSITION, XYZW) if "wheel" in name else level
    found = read(log, saved(tmp_path, table("t,x,y,z,qx,qy,qz,qw", T, *values), name))
    assert found.recording.truth() is None
    assert found.says("wheel odometry")


def test_four_columns_that_are_no_quaternion_are_refused(tmp_path):
    with pytest.raises(InputError, match="norm varies"):
        read_trajectory(saved(tmp_path, table("t,X,Y,Z,W,X,Y,Z", T, POSITION, WXYZ)))


def test_three_columns_of_a_motive_quaternion_are_not_read_as_angles(tmp_path):
    text = motive("Quaternion", "Millimeters", "XYZ", XYZW[:, :3], MM)
    with pytest.raises(InputError, match="quaternion that lacks a column"):
        read_trajectory(saved(tmp_path, text))


def test_a_position_that_lacks_an_axis_is_named(tmp_path):
    notices = Notices(lambda _: None)
    path = saved(tmp_path, table("t,tx,ty,qx,qy,qz,qw", T, POSITION[:, :2], XYZW))
    assert not read_trajectory(path, notices=notices).positions.any()
    assert "only two axes of tx" in notices.all()[0].text


def test_the_columns_of_a_log_are_not_applied_to_its_truth(tmp_path):
    settings = settings_from({"columns": ["t", "gx", "gy", "gz", "ax", "ay", "az"]})
    assert_is_the_motion(read_trajectory(saved(tmp_path, FILES["tum"]), settings))


def test_other_angles_are_a_setting(tmp_path):
    path = saved(tmp_path, vicon("Objects", ["Wand"], "deg", degrees("XYZ"), MM))
    assert_is_the_motion(read_trajectory(path, settings_from({"rotation": "xyz"})))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("t,x,y,z,q1,q2,q3,q4", T, POSITION, XYZW), "scalar may be the first or the last"),
        (table("", T, POSITION, XYZW * 3), "not in TUM's form"),
        (table("", T, POSITION * 0, XYZW * 0), "hidden in every row"),
        (table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL), "no poses"),
    ],
    ids=range(4),
)
def test_refusals_name_their_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_trajectory(saved(tmp_path, content))
