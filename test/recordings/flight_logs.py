"""The known motion as PX4 and ArduPilot log it, written from the formats' definitions."""

import struct

import numpy as np
from recordings.motion import ACCEL, GYRO, MAG, POSITION, ROTATION, table, ticks
from scipy.spatial.transform import Rotation

MICROS = ticks(1e6, 20_000_000)
NED_FROM_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_FROM_FLU = Rotation.from_euler("x", np.pi)
NED_FROM_FRD = NED_FROM_ENU * ROTATION * FRD_FROM_FLU.inv()
NED = NED_FROM_ENU.apply(POSITION)
WXYZ = np.roll(NED_FROM_FRD.as_quat(), 1, axis=1)
RATES, FORCES, MICROTESLA = (FRD_FROM_FLU.apply(each) for each in (GYRO, ACCEL, MAG))


def xyz(values):
    return dict(zip("xyz", values.T, strict=True))


# By name and instance, each topic's fields.
PX4 = {
    ("sensor_combined", 0): {"gyro_rad": RATES, "accelerometer_m_s2": FORCES},
    ("vehicle_magnetometer", 0): {"magnetometer_ga": MICROTESLA / 100},
    ("vehicle_attitude", 0): {"q": WXYZ * np.where(np.arange(len(WXYZ)) % 3, 1, -1)[:, None]},
    ("vehicle_local_position", 0): xyz(NED),
    ("rate_ctrl_status", 0): {"gyro_integ": RATES * 0.1},
}
MOCAP = {("vehicle_mocap_odometry", 0): {"position": NED, "q": WXYZ}}


def ulog(topics, micros=MICROS):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), message("B", bytes(40))]
    for name, fields in {name: fields for (name, _), fields in topics.items()}.items():
        kinds = (f"float{list(v.shape[1:]) or ''} {key};" for key, v in fields.items())
        parts.append(message("F", f"{name}:uint64_t timestamp;{''.join(kinds)}".encode()))
    for number, (name, instance) in enumerate(topics):
        parts.append(message("A", struct.pack("<BH", instance, number) + name.encode()))
    rows = [np.column_stack([*fields.values()]).astype("<f4") for fields in topics.values()]
    for at, time in enumerate(micros.tolist()):
        for number, values in enumerate(rows):
            row = values[at % len(values)].tobytes()
            parts.append(message("D", struct.pack("<HQ", number, time) + row))
    return b"".join(parts)


def ulog2csv(topics, log="log"):
    """The text of each file, by name."""
    files = {}
    for (name, instance), fields in topics.items():
        names = [
            f"{key}[{at}]" if values.ndim > 1 else key
            for key, values in fields.items()
            for at in range(values[0].size)
        ]
        header = ",".join(["timestamp", *names])
        files[f"{log}_{name}_{instance}.csv"] = table(header, MICROS, *fields.values())
    return files


def ardupilot(is_old=False, trim=(0.0, 0.0), micros=MICROS, **parameters):
    """Definitions and rows. The second IMU reads double. An old log has a message for each."""
    board = Rotation.from_euler("ZYX", [0, trim[1], trim[0]]).inv()
    imu = np.hstack([board.apply(RATES), board.apply(FORCES)])
    field = np.rint(board.apply(MICROTESLA) * 10).astype(int)
    angles = NED_FROM_FRD.as_euler("ZYX", degrees=True)[:, ::-1] % [720, 720, 360]
    angles = np.where(angles > 360, angles - 720, angles)
    clock, instance = (("I", "TimeMS"), []) if is_old else (("QB", "TimeUS,I"), [0])
    sensor = clock[0] + "ffffff", clock[1] + ",GyrX,GyrY,GyrZ,AccX,AccY,AccZ"
    formats = {
        "PARM": ("Nf", "Name,Value"),
        "IMU": sensor,
        "IMU2": sensor,
        "MAG": (clock[0] + "hhh", clock[1] + ",MagX,MagY,MagZ"),
        "ATT": (clock[0][0] + "ccC", clock[1][:6] + ",Roll,Pitch,Yaw"),
        "XKF1": (clock[0] + "ffffff", clock[1].replace(",I", ",C") + ",Roll,Pitch,Yaw,PN,PE,PD"),
        "BARO": ("Qf", "TimeUS,Alt"),
    }
    values = {"AHRS_TRIM_X": trim[0], "AHRS_TRIM_Y": trim[1], **parameters}
    rows = [("PARM", name, float(value)) for name, value in values.items()]
    for at, micro in enumerate(micros.tolist()):
        at, time = at % len(imu), micro // 1000 if is_old else micro
        second = ("IMU2", time) if is_old else ("IMU", time, 1)
        rows += [
            ("IMU", time, *instance, *imu[at].tolist()),
            (*second, *(2 * imu[at]).tolist()),
            ("MAG", time, *instance, *field[at].tolist()),
            ("ATT", time, *angles[at].round(2).tolist()),
            ("XKF1", time, *instance, *angles[at].tolist(), *NED[at].tolist()),
            ("BARO", micro, 1.0),
        ]
    return formats, rows


def _layout(codes):
    return "<" + codes.replace("N", "16s").replace("c", "h").replace("C", "H")


def dataflash(formats, rows):
    def definition(number, size, *texts):
        return struct.pack("<3sBB4s16s64s", b"\xa3\x95\x80", number, size, *map(str.encode, texts))

    parts = [definition(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")]
    numbers = {name: number for number, name in enumerate(formats, 1)}
    for name, (codes, labels) in formats.items():
        size = 3 + struct.calcsize(_layout(codes))
        parts.append(definition(numbers[name], size, name, codes, labels))
    for name, *values in rows:
        codes = formats[name][0]
        values = [
            value.encode() if code == "N" else round(value * 100) if code in "cC" else value
            for code, value in zip(codes, values, strict=True)
        ]
        parts.append(bytes([0xA3, 0x95, numbers[name]]) + struct.pack(_layout(codes), *values))
    return b"".join(parts)


def dataflash_text(formats, rows):
    lines = ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
    lines += [f"FMT, 1, 0, {name}, {codes}, {labels}" for name, (codes, labels) in formats.items()]
    return "\r\n".join([*lines, *(", ".join(map(str, row)) for row in rows), ""])
