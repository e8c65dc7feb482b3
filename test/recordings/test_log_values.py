"""Clocks, units and sensors that a log leaves unsaid, and the settings that say them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from recordings.motion import (
    ACCEL,
    DEGREES,
    GYRO,
    MAG,
    ROTATION,
    G,
    T,
    assert_is_the_motion,
    attitude,
    read,
    saved,
    table,
    ticks,
)

from lie_observers.errors import InputError
from lie_observers.imu_units import ImuUnits
from lie_observers.recordings.text.parsing.dates import TimeParser
from lie_observers.samples import ImuSample, MagSample

SIX = "gx,gy,gz,ax,ay,az"
NOON = 1_709_640_000  # 2024-03-05 12:00 UTC


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("2024-03-05T12:00:01.25Z", 1.25),
        ("2024-03-05 13:30:01,25 +01:30", 1.25),
        ("2024/3/5 12:00:01:25", 1.025),
        ("05.03.2024 12:00:01.25", 1.25),
        ("3/5/24 12:00:01.25 PM", 1.25),
        ("Mar 5, 2024 1:00:00 pm", 3600),
        ("05-Mar-2024 12:00:01.250", 1.25),
        ("20240305 12:00:01", 1),
        ("2024-03-05 12-00-01_250", 1.25),
    ],
)
def test_dates(text, seconds):
    assert float(TimeParser().seconds(text) - NOON) == seconds


def test_a_date_that_could_be_either_way_round_passes_midnight_and_says_so(tmp_path):
    times = [f"05/03/2024 23:59:{58 + t:.2f}" for t in T[:200]]
    times += [f"06/03/2024 00:00:{t:05.2f}" for t in T[:100]]
    found = read(saved(tmp_path, table(f"date,{SIX}", times, GYRO, ACCEL)))
    assert found.says("is taken as 2024-05-03")
    assert_is_the_motion(found, has_mag=False)


@pytest.mark.parametrize("start", [0, 1_700_000_000])
@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_the_unit_of_time_follows_from_its_size(tmp_path, per_second, start):
    times = ticks(per_second, start * per_second + 7)
    found = read(saved(tmp_path, table(f"time,{SIX}", times, GYRO, ACCEL)))
    assert [sample.stamp for sample in found.imu] == (times * (10**9 // per_second)).tolist()
    assert found.says("input.time_unit") == (start == 0)


def test_a_counter_keeps_the_gap_of_a_lost_packet(tmp_path):
    kept = np.delete(np.arange(len(T)), [50, 51])
    text = table(f"Counter,{SIX}", kept % 256, GYRO[kept], ACCEL[kept])
    np.testing.assert_allclose(read(saved(tmp_path, text), rate=100).seconds, T[kept])


def test_rows_that_share_a_stamp_are_spaced_evenly(tmp_path):
    coarse = [f"12:00:{int(t + 0.305):02d}" for t in T]
    found = read(saved(tmp_path, table(f"time,{SIX}", coarse, GYRO, ACCEL)))
    assert_is_the_motion(found, has_mag=False)
    assert found.says("spaced evenly")


def test_a_log_that_starts_again_keeps_its_order(tmp_path):
    rows = table("", T, GYRO, ACCEL, MAG)
    recording = read(saved(tmp_path, f"t,{SIX},mx,my,mz\n{rows}{rows}")).recording
    samples = list(recording.samples())
    assert [type(sample) for sample in samples] == [MagSample, ImuSample] * 2 * len(T)
    assert [sample.stamp for sample in samples[::2]] == 2 * ticks(1e9).tolist()


def test_sensors_in_separate_files_at_separate_rates(tmp_path):
    fast, slow = np.arange(-0.0013, 3, 1 / 417), T[::7] + 0.002
    files = {
        "gyro.csv": table("time (s),x,y,z", T, GYRO),
        "accel.csv": table("time (ms),x,y,z", fast * 1000, attitude(fast).inv().apply([0, 0, G])),
        "compass.csv": table("time (s),x,y,z", slow, MAG[::7]),
    }
    found = read(saved(tmp_path, files))
    np.testing.assert_allclose(found.accel, ACCEL, atol=1e-4)
    assert [sample.stamp / 1e9 for sample in found.mag] == pytest.approx(slow)
    stamps = [sample.stamp for sample in found.recording.samples()]
    assert stamps == sorted(stamps)


def test_files_on_different_clocks_are_refused(tmp_path):
    files = {"gyro.csv": table("t,x,y,z", T, GYRO), "acc.csv": table("t,x,y,z", T + 50, ACCEL)}
    with pytest.raises(InputError, match="do not overlap"):
        read(saved(tmp_path, files))


def test_a_slow_sensor_leaves_its_cells_empty(tmp_path):
    fields = [",".join(map(str, row)) if at % 10 == 5 else ",," for at, row in enumerate(MAG)]
    found = read(saved(tmp_path, table(f"t,{SIX},mx,my,mz", T, GYRO, ACCEL, fields)))
    assert len(found.imu) == len(T)
    np.testing.assert_allclose([sample.field for sample in found.mag], MAG[5::10])


def test_degrees_and_g_without_a_label_are_converted_and_said(tmp_path):
    found = read(saved(tmp_path, table(f"t,{SIX}", T, DEGREES, ACCEL / G)))
    assert_is_the_motion(found, has_mag=False)
    assert ["in g" in found.warnings[0], "in deg/s" in found.warnings[1]] == [True, True]


@pytest.mark.parametrize("names", [SIX, "gx(deg/s),gy,gz,ax(g),ay,az"])
def test_units_that_are_set_convert_only_once(tmp_path, names):
    path = saved(tmp_path, table(f"t,{names}", T, DEGREES, ACCEL / G))
    found, units = read(path, gyro_unit="deg/s", accel_unit="g"), ImuUnits("deg/s", "g")
    assert_is_the_motion(replace(found, imu=list(map(units.to_si, found.imu))), has_mag=False)
    assert not found.warnings


def test_a_wrong_rate_shows_in_the_motion(tmp_path):
    found = read(saved(tmp_path, table("gx(rad/s),gy,gz,ax,ay,az", GYRO, ACCEL)), rate=25)
    (warning,) = found.warnings
    assert float(warning.split()[4]) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(("unit", "per_radian"), [("rad/s", 1), ("deg/s", 180 / np.pi)])
def test_a_gyro_at_rest_shows_its_unit_by_its_noise(tmp_path, unit, per_radian):
    noise = np.random.default_rng(1).normal(size=(2, len(T), 3))
    gyro, accel = 0.002 * noise[0] + 0.005, 0.03 * noise[1] + [0, 0, G]
    found = read(saved(tmp_path, table(f"t,{SIX}", T, gyro * per_radian, accel)))
    np.testing.assert_allclose(found.gyro, gyro, atol=1e-6)
    assert found.says(unit)


def test_a_multicopter_whose_accelerometer_never_tilts_is_not_taken_for_degrees(tmp_path):
    found = read(saved(tmp_path, table(f"t,{SIX}", T, GYRO, np.tile([0, 0, G], (len(T), 1)))))
    np.testing.assert_allclose(found.gyro, GYRO, atol=1e-6)


def test_raw_counts_are_scaled_by_gravity_and_the_motion(tmp_path):
    counts = (np.rint(DEGREES * 65.5).astype(int), np.rint(ACCEL / G * 16384).astype(int))
    found = read(saved(tmp_path, table(f"t,{SIX}", T, *counts)))
    assert_is_the_motion(found, has_mag=False, tolerance=0.01)
    assert all("counts of" in warning for warning in found.warnings)


def test_counts_that_the_motion_cannot_scale_need_a_setting(tmp_path):
    path = saved(tmp_path, table(f"t,{SIX}", T, "-310", "120", "9", "0", "0", "16384"))
    with pytest.raises(InputError, match=r"input\.gyro_scale"):
        read(path)
    assert read(path, gyro_scale=1e-3).gyro[0] == pytest.approx([-0.31, 0.12, 0.009])


def test_columns_can_be_named_skipped_and_negated(tmp_path):
    path = saved(tmp_path, table("", ticks(1e3), "7", ACCEL * [1, -1, 1], DEGREES))
    columns = ["time(ms)", "_", "ax", "-ay", "az", "gx(deg/s)", "gy", "gz"]
    assert_is_the_motion(read(path, columns=columns), has_mag=False)
    with pytest.raises(InputError, match="9 names"):
        read(path, columns=[*columns, "mx"])


def test_columns_can_be_renamed(tmp_path):
    path = saved(tmp_path, table("t,CH1,CH2,CH3,ax,ay,az", T, GYRO, ACCEL))
    assert_is_the_motion(read(path, columns=["ch1=gx", "ch2=gy", "ch3=gz"]), has_mag=False)


SIDE_BY_SIDE = table(
    "t," + ",".join(f"{limb}_{name}" for limb in ("thigh", "shank") for name in SIX.split(",")),
    *(T, GYRO + 1, ACCEL + 1, GYRO, ACCEL),
)
INTERLEAVED = f"t,SensorId,{SIX}\n" + "\n".join(
    row
    for rows in zip(
        table("", T, "thigh", GYRO + 1, ACCEL + 1).splitlines(),
        table("", T, "shank", GYRO, ACCEL).splitlines(),
        strict=True,
    )
    for row in rows
)


@pytest.mark.parametrize("text", [SIDE_BY_SIDE, INTERLEAVED], ids=["side by side", "interleaved"])
def test_of_two_imus_one_is_chosen(tmp_path, text):
    with pytest.raises(InputError, match=r"several gyros.*input\.sensor=thigh"):
        read(saved(tmp_path, text))
    assert_is_the_motion(read(saved(tmp_path, text), sensor="shank"), has_mag=False)


@pytest.mark.parametrize(("name", "is_truth"), [("mocap_q", True), ("ref_q", True), ("q", False)])
def test_only_an_orientation_that_is_named_so_is_truth(tmp_path, name, is_truth):
    header = f"t,{SIX}," + ",".join(name + axis for axis in "xyzw")
    truth = read(
        saved(tmp_path, table(header, T, GYRO, ACCEL, ROTATION.as_quat()))
    ).recording.truth()
    assert (truth is not None) == is_truth
    if is_truth:
        np.testing.assert_allclose(truth.quaternions, ROTATION.as_quat(), atol=1e-6)


def test_a_reading_that_is_missing_is_counted(tmp_path):
    gyro = np.where(T[:, None] == 1, [np.nan, 0, 0], GYRO)
    found = read(saved(tmp_path, table(f"t,{SIX}", T, gyro, ACCEL)))
    assert len(found.imu) == len(T) - 1
    assert found.says("gx lacks a number in 1 of 300 rows")


def test_a_broken_line_of_json_is_named(tmp_path):
    lines = [
        json.dumps({"t": t, "gyro": list(gyro), "accel": list(accel)})
        for t, gyro, accel in zip(T, GYRO, ACCEL, strict=True)
    ]
    lines[9] = lines[9][:40]
    found = read(saved(tmp_path, "\n".join(lines)))
    assert len(found.imu) == len(T) - 1
    assert found.says("Line 10")


def test_printed_messages_are_refused_with_the_way_to_save_them(tmp_path):
    with pytest.raises(InputError, match="topic echo --csv"):
        read(saved(tmp_path, "header:\n  stamp:\n    sec: 1\n---\n" * 5))
