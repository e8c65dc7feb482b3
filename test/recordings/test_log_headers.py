"""One motion under the headers of many loggers and apps. No reader knows any of them by name."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from recordings.motion import (
    ACCEL,
    DEGREES,
    GYRO,
    MAG,
    POSITION,
    ROTATION,
    G,
    T,
    assert_is_the_motion,
    read,
    saved,
    table,
    ticks,
)

UNIX = 1_700_000_000
IN_G = ACCEL / G
SHAKE = 0.3 * np.sin(np.outer(T, [31, 47, 59]))  # what is left once gravity is removed
WXYZ = np.roll(ROTATION.as_quat(), 1, axis=1)
ANGLES = ROTATION.as_euler("xyz", degrees=True)
ROW = np.arange(len(T))
SIX = "gx,gy,gz,ax,ay,az"
ROS_STAMP = (UNIX + ROW // 100, ROW % 100 * 10**7)
COVARIANCE = np.zeros((len(T), 9))


def xyz(*patterns, separator=",", axes="xyz"):
    """`gyro_?` as gyro_x, gyro_y, gyro_z, and `Acc!` as AccX, AccY, AccZ."""
    names = [p.replace("?", a).replace("!", a.upper()) for p in patterns for a in axes]
    return separator.join(names)


def dated(pattern, cut=0, start=datetime(2024, 3, 25, 23, 59, 58)):
    texts = [(start + timedelta(seconds=t)).strftime(pattern) for t in T]
    return [text[: len(text) - cut] for text in texts]


def plain(time, gyro, accel, mag=None, axes="xyz"):
    """Seconds and SI units, under other names."""
    header = f"{time},{xyz(gyro, accel, *filter(None, [mag]), axes=axes)}"
    return table(header, T, GYRO, ACCEL, *([MAG] if mag else []))


def interleaved(*texts):
    rows = zip(*(text.splitlines() for text in texts), strict=True)
    return "\n".join(line for lines in rows for line in lines)


WITH_MAG = {
    "short": plain("t", "g?", "a?", "m?"),
    "capitals": plain("TIME", "GYRO_!", "ACCEL_!", "MAG_!"),
    "fused": plain("timestamp", "gyro?", "accel?", "mag?"),
    "fused capitals": plain("TIME", "GYR!", "ACC!", "MAG!"),
    "axis first": plain("time", "?gyro", "?acc", "?mag"),
    "axis first, apart": plain("Time", "!_GYRO_OUT", "!_ACCL_OUT", "!_MAGN_OUT"),
    "from one": plain("time", "gyr?", "acc?", "mag?", axes="123"),
    "symbols": plain("t [s]", "w? [rad/s]", "f? [m/s²]", "B? [µT]"),
    "numbered sensor": plain("time", "imu1_gyro_?", "imu1_acc_?", "imu1_mag_?"),
    "words": plain("Elapsed", "Angular rate !", "Specific force !", "Compass !"),
    "german": plain("Zeit (s)", "Drehrate ! (rad/s)", "Beschleunigung ! (m/s²)", "Magnetfeld !"),
    "french": plain("Temps", "Vitesse angulaire !", "Accélération !", "Champ magnétique !"),
    "spanish": plain("Tiempo", "Giroscopio !", "Acelerómetro !", "Magnetómetro !"),
    "units alone": plain("s", "! (rad/s)", "! (m/s^2)", "! (uT)"),
    "units in the name": table(
        "time_ms," + xyz("gyro_?_dps", "accel_?_g", "mag_?_uT"), ticks(1e3), DEGREES, IN_G, MAG
    ),
    "xsens manager": table(
        "// General information:\n//  MT Manager version: 2021.4\n// Update Rate: 100.0Hz\n"
        "PacketCounter\tSampleTimeFine\t"
        + xyz("Acc_!", "FreeAcc_!", "Gyr_!", "Mag_!", "VelInc_!", separator="\t")
        + "\tRoll\tPitch\tYaw",
        *((ROW + 65400) % 65536, "", ACCEL, SHAKE, GYRO, MAG / 45, ACCEL / 100, ANGLES),
        separator="\t",
    ),
    "xsens fine time": table(
        "PacketCounter,SampleTimeFine," + xyz("Acc_!", "Gyr_!", "Mag_!"),
        *(ROW, ticks(1e4, 52_000), ACCEL, GYRO, MAG),
    ),
    "xsens dot": table(
        "sep=,\nDeviceTag:,Left\nFirmwareVersion:,2.0.0\nOutputRate:,100Hz\n\n"
        "PacketCounter,SampleTimeFine,Quat_W," + xyz("Quat_!", "Acc_!", "Gyr_!", "Mag_!") + ",",
        *(ROW, ticks(1e6, 2**32 - 1_000_000) % 2**32, WXYZ, ACCEL, DEGREES, MAG, ""),
        separator=", ",
    ),
    "witmotion": table(
        "time\tDeviceName\t"
        + xyz("Acc!(g)", "As!(°/s)", "Angle!(°)", "H!(uT)", separator="\t")
        + "\tQ0()\tQ1()\tQ2()\tQ3()\tTemperature(°C)\tVersion()",
        *(dated("%Y-%m-%d %H:%M:%S:%f", 3), "WT901(e4:6b)", IN_G, DEGREES, ANGLES, MAG, WXYZ),
        *("25.1", "null"),
        separator="\t",
    ),
    "witmotion in chinese": table(
        "时间," + xyz("加速度!(g)", "角速度!(°/s)", "角度!(°)", "磁场!(ʯt)"),
        *(dated("%H:%M:%S.%f", 3), IN_G, DEGREES, ANGLES, MAG),
    ),
    "openlog artemis": table(
        "rtcDate,rtcTime," + xyz("a!", "g!", "m!") + ",imu_degC,output_Hz,",
        *(dated("%m/%d/%Y"), dated("%H:%M:%S.%f", 4), IN_G * 1000, DEGREES, MAG, "30.1", "99", ""),
    ),
    "sensorlog": table(
        "loggingTime(txt),loggingSample(N),accelerometerTimestamp_sinceReboot(s),"
        + xyz("accelerometerAcceleration!(G)")
        + ",gyroTimestamp_sinceReboot(s),"
        + xyz("gyroRotation!(rad/s)", "magnetometer!(µT)", "motionRotationRate!(rad/s)")
        + ","
        + xyz("motionUserAcceleration!(G)", "motionGravity!(G)"),
        *(dated("%Y-%m-%dT%H:%M:%S.%f+01:00"), ROW, T + 500, -IN_G, T + 500, GYRO, MAG, GYRO + 1),
        *(-SHAKE / G, -IN_G),
    ),
    "physics toolbox": table(
        "time," + xyz("gF?", "a?", "w?", "B?") + ",TgF", T, IN_G, SHAKE, GYRO, MAG, "1.0"
    ),
    "androsensor": table(
        xyz(
            *("ACCELEROMETER ! (m/s²)", "GRAVITY ! (m/s²)", "LINEAR ACCELERATION ! (m/s²)"),
            *("GYROSCOPE ! (rad/s)", "MAGNETIC FIELD ! (μT)"),
            separator=";",
        )
        + ";Time since start in ms ;YYYY-MO-DD HH-MI-SS_SSS",
        *(ACCEL, ACCEL + 1, SHAKE, GYRO, MAG, ticks(1e3), dated("%Y-%m-%d %H:%M:%S:%f", 3)),
        separator=";",
    ),
    "shimmer": table(
        '"sep=\t"\nS_5F2A_Timestamp_Unix_CAL\t'
        + xyz("S_5F2A_Accel_LN_!_CAL", "S_5F2A_Gyro_!_CAL", "S_5F2A_Mag_!_CAL", separator="\t")
        + "\t\nms\t"
        + xyz("m/(s^2)", "deg/s", "local_flux", separator="\t"),
        *(ticks(1e3, UNIX * 1000), ACCEL, DEGREES, MAG, ""),
        separator="\t",
    ),
    "lpms": table(
        "SensorId, TimeStamp (s), FrameNumber, "
        + xyz("Acc! (g)", "Gyro! (deg/s)", "Mag! (uT)", "Euler! (deg)", "LinAcc! (g)"),
        *("1", T, ROW, IN_G, DEGREES, MAG, ANGLES, SHAKE),
    ),
    "sensortile": table(
        "T [ms]," + xyz("Acc! [mg]", "Gyro! [mdps]", "Mag! [mgauss]") + ",P [mB],T [°C]",
        *(ticks(1e3), IN_G * 1000, DEGREES * 1000, MAG * 10, "1001.2", 20 + T / 100),
    ),
    "sbg": table(
        "Time Stamp\t"
        + xyz("Gyroscope !", "Accelerometer !", "Magnetometer !", "Delta Angle !", separator="\t")
        + "\n(us)\t"
        + xyz("(°.s-1)", "(m.s-2)", "(a.u.)", "(°.s-1)", separator="\t"),
        *(ticks(1e6), DEGREES, ACCEL, MAG, DEGREES + 1),
        separator="\t",
    ),
    "unix time and microseconds": table(
        "Unix Time,Microseconds,"
        + xyz("Accelerometer ! (m/s/s)", "Gyroscope ! (degrees/s)", "Magnetometer ! (mG)"),
        *(UNIX + ROW // 100, ROW % 100 * 10_000, ACCEL, DEGREES, MAG),
    ),
    "vectornav": table(
        "TimeStartup," + xyz("UncompAcc!", "UncompGyro!", "Accel!", "Gyro!", "Mag!"),
        *(ticks(1e9, 12 * 10**9), ACCEL + 1, GYRO + 1, ACCEL, GYRO, MAG),
    ),
    "actigraph": table(
        "------ Data File Created By ActiGraph GT9X date format M/d/yyyy at 100 Hz ------\n"
        "Start Time 10:00:00\nEpoch Period (hh:mm:ss) 00:00:00\n----------------------\n"
        + xyz("Accelerometer !", "Gyroscope !", "Magnetometer !"),
        *(IN_G, DEGREES, MAG),
    ),
    "names above axes": table(
        "Time,Gyroscope (deg/s),,,Accelerometer (g),,,Magnetometer,,\n," + xyz("!", "!", "!"),
        *(T, DEGREES, IN_G, MAG),
    ),
    "a row for each sensor": "epoch_ms,sensor,x,y,z\n"
    + interleaved(
        *(
            table("", ticks(1e3, UNIX * 1000), name, values)
            for name, values in (("ACC", ACCEL), ("GYRO", GYRO), ("MAG", MAG), ("LIGHT", SHAKE))
        )
    ),
    "a row for each sensor, no header": interleaved(
        *(
            table("", ticks(1e9, 10**13), name, values)
            for name, values in (("acc", ACCEL), ("gyr", GYRO), ("mag", MAG))
        )
    ),
    "sensor logger": {
        f"{name}.csv": table("time,seconds_elapsed,z,y,x", ticks(1e9, UNIX * 10**9), T, v[:, ::-1])
        for name, v in {
            "Accelerometer": SHAKE,
            "Gravity": ACCEL - SHAKE,
            "Gyroscope": GYRO,
            "GyroscopeUncalibrated": GYRO + 0.1,
            "Magnetometer": MAG,
        }.items()
    }
    | {"Metadata.csv": "version,device name\n3,phone\n", "Annotation.csv": ""},
    "phyphox": {
        f"{file}.csv": table('"Time (s)",' + xyz(f'"{name} ? ({unit})"'), T, values)
        for file, name, unit, values in (
            ("Accelerometer", "Acceleration", "m/s^2", ACCEL),
            ("Linear Acceleration", "Linear Acceleration", "m/s^2", SHAKE),
            ("Gyroscope", "Gyroscope", "rad/s", GYRO),
            ("Magnetometer", "Magnetic field", "µT", MAG),
        )
    },
    "metawear": {
        f"Board_2024_{name}.csv": table(
            "epoch (ms),time (-13:00),elapsed (s)," + xyz(f"?-axis ({unit})"),
            *(ticks(1e3, UNIX * 1000), dated("%Y-%m-%dT%H.%M.%S.%f", 3), T, values),
        )
        for name, unit, values in (
            ("Accelerometer", "g", IN_G),
            ("Gyroscope", "deg/s", DEGREES),
            ("Magnetometer", "T", MAG / 1e6),
        )
    },
    "matlab mobile": {
        f"{name}.csv": table("Timestamp,X,Y,Z", dated("%d-%b-%Y %H:%M:%S.%f", 3), values)
        for name, values in (
            ("Acceleration", ACCEL),
            ("AngularVelocity", GYRO),
            ("MagneticField", MAG),
        )
    },
    "ros2 topic echo --csv": {
        "a.csv": table(
            "", *ROS_STAMP, "imu_link", WXYZ, COVARIANCE, GYRO, COVARIANCE, ACCEL, COVARIANCE
        ),
        "b.csv": table("", *ROS_STAMP, "", MAG, COVARIANCE),
    },
    "a json object for each sensor": "\n".join(
        json.dumps({"time": t, name: values[row].tolist()})
        for row, t in enumerate(T)
        for name, values in (("gyro", GYRO), ("accel", ACCEL), ("mag", MAG))
    ),
    "a file for each sensor, no header": {
        f"{name}.txt": table("", T, values, separator=" ")
        for name, values in (("accel", ACCEL), ("gyro", GYRO), ("mag", MAG))
    },
}

WITHOUT_MAG = {
    "kalibr": table(
        "timestamp," + xyz("omega_?", "alpha_?"), ticks(1e9, UNIX * 10**9), GYRO, ACCEL
    ),
    "body rates": table("time,roll_rate,pitch_rate,yaw_rate," + xyz("a?"), T, GYRO, ACCEL),
    "p, q and r": table("time,p,q,r," + xyz("a?"), T, GYRO, ACCEL),
    "gyro by angle": table("t,gyro_roll,gyro_pitch,gyro_yaw," + xyz("acc_?"), T, GYRO, ACCEL),
    "steps": table("dt," + xyz("g?", "a?"), np.full(len(T), 0.01), GYRO, ACCEL),
    "millis": table("millis," + xyz("g?", "a?"), ticks(1e3, 1200), DEGREES, IN_G),
    "uzh-fpv": table(
        "# id timestamp " + xyz("ang_vel_?", "lin_acc_?", separator=" "),
        *(ROW, T + UNIX, GYRO, ACCEL),
        separator=" ",
    ),
    "names with spaces, apart by spaces": table(
        "Time (s) " + xyz("Gyro ! (deg/s)", "Acc ! (g)", separator=" "),
        *(T, DEGREES, IN_G),
        separator="   ",
    ),
    "px4": table(
        "timestamp,"
        + xyz("gyro_rad[?]", axes="012")
        + ",gyro_integral_dt,accelerometer_timestamp_relative,"
        + xyz("accelerometer_m_s2[?]", axes="012"),
        *(ticks(1e6, 90_000_000), GYRO, "4000", "0", ACCEL),
    ),
    "ardupilot": table(
        "TimeUS,I," + xyz("Gyr!", "Acc!") + ",T", ticks(1e6), "0", GYRO, ACCEL, "45"
    ),
    "mavlink": table("time_usec," + xyz("?acc", "?gyro"), ticks(1e6), ACCEL, GYRO),
    "plotjuggler": table(
        "__time,/imu/header/stamp/sec,/imu/header/stamp/nanosec,"
        + xyz("/imu/angular_velocity/?", "/imu/linear_acceleration/?"),
        *(UNIX + T + 0.004 * (ROW % 2), UNIX + ROW // 100, ROW % 100 * 10**7, GYRO, ACCEL),
    ),
    "bagpy": table(
        "Time,header.seq,header.stamp.secs,header.stamp.nsecs,header.frame_id,"
        + xyz("angular_velocity.?", "linear_acceleration.?")
        + ",linear_acceleration_covariance",
        *(UNIX + T + 0.002 * (ROW % 2), ROW, UNIX + ROW // 100, ROW % 100 * 10**7, "imu_link"),
        *(GYRO, ACCEL, '"(0.0, 0.0, 0.0)"'),
    ),
    "core motion": table(
        ",timestamp,attitude.roll,attitude.pitch,attitude.yaw,"
        + xyz("gravity.?", "rotationRate.?", "userAcceleration.?"),
        *(ROW, T, ANGLES, SHAKE / G - IN_G, GYRO, -SHAKE / G),
    ),
    "a time for each channel": table(
        ",".join(
            f"X[s],Sensor 1: {name} 1.{axis} (IM) [{unit}]"
            for name, unit in (("Acc", "g"), ("Gyro", "deg/s"))
            for axis in "XYZ"
        ),
        *(part for column in (*IN_G.T, *DEGREES.T) for part in (T, column)),
    ),
    "with estimates beside it": table(
        "time," + xyz("pos_?", "vel_?", "gyro_bias_?", "gyro_?", "accel_?", "accel_std_?"),
        *(T, POSITION, SHAKE, SHAKE / 10, GYRO, ACCEL, SHAKE),
    ),
    "a browser": table(
        "timestamp," + xyz("acceleration.?", "accelerationIncludingGravity.?", "rotationRate.?"),
        *(ticks(1e3, UNIX * 1000), SHAKE, ACCEL, DEGREES),
    ),
    "another sensor's rate above": "# Barometer rate: 10 Hz\n" + plain("time", "g?", "a?"),
    "serial monitor": "Initializing I2C devices...\nMPU6050 found at 0x68\n"
    + "\n".join(
        f"{time} -> "
        + "\t".join(f"{n}:{v:.6f}" for n, v in zip(xyz("a?", "g?").split(","), row, strict=True))
        for time, row in zip(dated("%H:%M:%S.%f", 3), np.hstack([ACCEL, GYRO]), strict=True)
    ),
    "json lines": "\n".join(
        "{"
        + ", ".join(
            f'"{n}": {v:.6f}' for n, v in zip(["t", *xyz("g?", "a?").split(",")], row, strict=True)
        )
        + "}"
        for row in np.column_stack([T, GYRO, ACCEL])
    ),
    "nested json in an array": "[\n"
    + ",\n".join(
        json.dumps({"t": t, "imu": {"gyro": {"z": g[2], "y": g[1], "x": g[0]}, "accel": list(a)}})
        for t, g, a in zip(T, GYRO, ACCEL, strict=True)
    )
    + "\n]",
    "sentences with checksums": table(f"type,time,{SIX}", "$IMU", T, GYRO, ACCEL)
    .replace("\n", "*6A\n")
    .replace("az*6A", "az"),
    "row numbers without a name": table(f"time,{SIX}", ROW + 1, T, GYRO, ACCEL),
    "a last column without a name": table(f"millis,{SIX}", ticks(1e3), GYRO, ACCEL, ROW),
    "a time without a name": table(f",{SIX}", T, GYRO, ACCEL),
    "a time of an unknown name": table(f"Zaman,{SIX}", ticks(1e3), GYRO, ACCEL),
    "time of week": table(f"GPS Week,GPS TOW,{SIX}", "2200", T + 345_600, GYRO, ACCEL),
    "a spreadsheet's days": table(f"Time,{SIX}", 45_000.5 + T / 86_400, GYRO, ACCEL, digits=12),
    "durations": table(f"time,{SIX}", [f"0 days 00:00:{t:09.6f}" for t in T], GYRO, ACCEL),
    "hours, minutes and seconds": table(
        f"hour,minute,second,{SIX}", *(dated(f) for f in ("%H", "%M", "%S.%f")), GYRO, ACCEL
    ),
    "and milliseconds": table(
        f"Hour,Min,Sec,Millisecond,{SIX}",
        *(dated("%H"), dated("%M"), dated("%S"), ROW % 100 * 10, GYRO, ACCEL),
    ),
    "milliseconds beside the time of day": table(
        f"Time,ms,{SIX}", dated("%H:%M:%S"), ROW % 100 * 10, GYRO, ACCEL
    ),
    "uptime beside the time of day": table(
        f"Time,ms,{SIX}", dated("%H:%M:%S"), ticks(1e3), GYRO, ACCEL
    ),
    "a period above": table(f"Sample period: 0.01 s\n{SIX}", GYRO, ACCEL),
    "an interval above": table(f"# Sampling interval (ms): 10\nn,{SIX}", ROW, GYRO, ACCEL),
    "the frame after the axis": plain("time", "w?b", "Acceleration !v"),
    "the axis in brackets": table(
        "time," + xyz('"Gyro (! axis, deg/s)"', '"Accel (! axis, g)"'), T, DEGREES, IN_G
    ),
    "the sensor in a column": "Stream Type,Timestamp (ms),"
    + xyz("3DOF_?")
    + "\n"
    + interleaved(table("", "Gyro", ticks(1e3), GYRO), table("", "Accel", ticks(1e3), ACCEL)),
    "names above axes, with spaces": table(
        "Time; Gyroscope; ; ; Accelerometer; ; \n; X; Y; Z; X; Y; Z; ",
        T,
        GYRO,
        ACCEL,
        separator="; ",
    ),
    "a header as a semicolon's comment": table(
        "; time; " + SIX.replace(",", "; "), T, GYRO, ACCEL, separator="; "
    ),
    "vicon devices": table(
        "Devices\n100\n,,Trident - accel,,,Trident - gyro,,,\nFrame,Sub Frame,x,y,z,x,y,z\n,,"
        + xyz("mm/s²", "deg/s"),
        *(ROW // 2 + 1, ROW % 2, ACCEL * 1000, DEGREES),
    ),
}


@pytest.mark.parametrize("name", [*WITH_MAG, *WITHOUT_MAG])
def test_the_motion_comes_out_in_si(tmp_path, name):
    found = read(saved(tmp_path, (WITH_MAG | WITHOUT_MAG)[name]))
    assert_is_the_motion(found, has_mag=name in WITH_MAG)
    assert "truth" not in found.recording.streams
    assert all("has no unit" in warning for warning in found.warnings)
