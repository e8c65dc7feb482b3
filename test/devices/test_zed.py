import sys
import time
from contextlib import closing

import numpy as np
import pytest
from devices.conftest import forget_sdk

from lie_observers.devices.zed import live
from lie_observers.devices.zed.camera import ZedCamera
from lie_observers.devices.zed.live import LiveZed
from lie_observers.devices.zed.sdk import load_sdk
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.devices.zed.svo import SvoFile
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.samples import DepthSample, ImageSample, ImuSample, MagSample

SMALL = ZedSettings(max_width=160, frame_rate=60)
SHORT = {"duration": 1.0, "width": 160, "height": 90, "run_up": 0.0}


@pytest.fixture
def notices():
    return Notices(lambda _: None)


def said(notices):
    return " ".join(notice.text for notice in notices.all())


def of(kind, samples):
    return [sample for sample in samples if isinstance(sample, kind)]


def until(function):
    end = time.monotonic() + 60
    while not (result := function()):
        assert time.monotonic() < end
    return result


@pytest.fixture
def svo(zed, tmp_path, notices):
    def make(simulation=SHORT, **arguments):
        path = tmp_path / "walk.svo2"
        path.write_text(zed(simulation=simulation, start=10**18, **arguments).text())
        return SvoFile(path, notices=notices)

    return make


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "PyPI's is unrelated"),
        ("raise ImportError('libcuda.so.1: cannot open shared object file')", "no NVIDIA GPU"),
        ("raise ImportError('libsl_zed.so: cannot open shared object file')", "Install the ZED"),
        ("raise ValueError('numpy.dtype size changed')", "dtype size changed.*get_python_api"),
        ("import a_missing_library", "needs a_missing_library"),
    ],
)
def test_a_broken_sdk_is_told_from_a_missing_gpu(source, words, tmp_path, monkeypatch):
    (tmp_path / "pyzed").mkdir()
    (tmp_path / "pyzed/__init__.py").touch()
    if source:
        (tmp_path / "pyzed/sl.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=words):
        load_sdk()
    forget_sdk()


def test_a_missing_sdk_is_named(monkeypatch):
    monkeypatch.setattr(sys, "path", [])
    with pytest.raises(InputError, match=r"not installed.*get_python_api\.py"):
        load_sdk()


@pytest.mark.parametrize(
    ("scene", "settings", "words"),
    [
        ({"version": "3.8.2"}, {}, "3.8.2 is too old"),
        ({"version": "4.2.5"}, {"depth_mode": "NEURAL_LIGHT"}, "no depth mode NEURAL_LIGHT"),
        ({"open_code": "NO_GPU_COMPATIBLE"}, {}, "no NVIDIA GPU"),
        ({}, {"resolution": "SVGA"}, "Set zed.resolution to auto"),
    ],
)
def test_what_waiting_cannot_mend_is_raised(zed, notices, scene, settings, words):
    zed(**scene)
    with pytest.raises(InputError, match=words):
        LiveZed(ZedSettings(**settings), notices).next_frame([])


def test_another_serial_number_is_not_opened(zed, notices):
    zed()
    assert LiveZed(ZedSettings(serial_number=42), notices).next_frame([]) is None
    assert "The ZED 42 does not open (CAMERA_NOT_DETECTED)" in said(notices)


@pytest.mark.parametrize(("resolution", "size"), [("HD2K", (736, 414)), ("VGA", (672, 376))])
def test_the_calibration_is_that_of_the_downscaled_image(zed, notices, resolution, size):
    zed(open_code="CONFIGURATION_FALLBACK")
    with closing(ZedCamera(ZedSettings(resolution=resolution), notices)) as camera:
        frame = camera.grab(["grey"])
    assert frame.images["grey"].shape[::-1] == (frame.camera.width, frame.camera.height) == size
    assert frame.camera.intrinsics[0, 0] == pytest.approx(0.55 * size[0])
    assert "chose another mode" in said(notices)


def test_a_camera_that_the_sdk_cannot_recover_is_opened_again_and_no_other(
    zed, notices, tmp_path, monkeypatch
):
    monkeypatch.setattr(live, "_RECOVERY", 0.0)
    monkeypatch.setattr(live, "_RETRY_PAUSE", 0.0)
    unplugged = tmp_path / "unplugged"
    scene = zed(unplugged=str(unplugged))
    with closing(LiveZed(SMALL, notices)) as camera:
        before = camera.next_frame([])
        unplugged.touch()
        until(lambda: camera.next_frame([]) is None and "does not open" in said(notices))
        assert camera.next_readings() == []
        monkeypatch.setenv("ZED_STAND_IN", '{"serial_number": 1}')
        assert camera.next_frame([]) is None
        monkeypatch.setenv("ZED_STAND_IN", scene.text())
        unplugged.unlink()
        assert camera.next_frame([]).camera.stamp > before.camera.stamp
        assert until(camera.next_readings)
        assert camera.status()["reconnections"] == 1
    assert not any(notice.active and notice.warning for notice in notices.all())


@pytest.mark.parametrize("version", ["4.2.5", "5.0.7"])
def test_older_sdks_are_polled_and_give_each_reading_once(zed, notices, version):
    zed(version=version)
    with closing(LiveZed(SMALL, notices)) as camera:
        assert camera.next_frame(["depth"])
        readings = []
        until(lambda: readings.extend(camera.next_readings()) or len(readings) > 40)
    for kind in (ImuSample, MagSample):
        assert np.diff([each.stamp for each in of(kind, readings)]).min() >= 5_000_000
    assert len({tuple(each.accel) for each in of(ImuSample, readings)}) > 10
    assert "5.1 and later" in said(notices)


def test_readings_go_on_after_the_clock_is_set_back(zed, notices):
    zed(version="5.0.7")
    with closing(ZedCamera(SMALL, notices)) as camera:
        before = of(ImuSample, camera.sensors.read())[0]
        camera._camera._stamp = lambda _, stamp=camera._camera._stamp: stamp(-3600.0)
        assert of(ImuSample, camera.sensors.read())[0].stamp < before.stamp - 3000 * 10**9


def test_the_first_zed_gives_images_only(zed, notices):
    zed(model="ZED")
    with closing(LiveZed(SMALL, notices)) as camera:
        assert camera.next_frame(["grey"])
        assert camera.next_readings() == []
        assert "zed_imu_link" not in {each.child for each in camera.extrinsics}
    assert "has no IMU" in said(notices)


def test_an_svo_file_gives_every_sample_once_in_time_order(svo, notices):
    file = svo()
    samples = list(file.samples())
    assert (np.diff([each.stamp for each in samples]) >= 0).all()
    images, imu = of(ImageSample, samples), of(ImuSample, samples)
    assert len({each.pixels.tobytes() for each in images}) == file.counts["image"] == 15
    assert [each.stamp for each in imu] == [10**18 + 5_000_000 * n for n in range(191)]
    assert file.counts["imu"] == pytest.approx(len(imu), rel=0.2)
    assert not any(np.isinf(each.metres).any() for each in of(DepthSample, samples))
    assert {type(each) for each in file.samples(["mag"])} == {MagSample}
    assert not notices.all()


@pytest.mark.parametrize("scene", [{"full_sensors": False}, {"version": "5.0.7"}])
def test_an_svo_file_without_usable_imu_samples_says_so(svo, notices, scene):
    file = svo(**scene)
    assert set(file.counts) == {"camera_info", "image", "depth"}
    assert list(file.samples(["imu", "mag"])) == []
    assert "only its images are used" in said(notices)


def test_an_svo_file_without_stamps_follows_its_frame_rate(svo, notices):
    samples = list(svo(stamped=False).samples(["image", "imu"]))
    assert np.diff([each.stamp for each in samples]) == pytest.approx([1e9 / 15] * 14, abs=1)
    assert "gives no stamps" in said(notices)


def test_a_damaged_svo_file_gives_what_it_can(svo, notices):
    codes = {"3": "FAILURE", "4": "CORRUPTED_FRAME", **{str(n): "FAILURE" for n in range(9, 60)}}
    file = svo({**SHORT, "duration": 4.0}, grab_codes=codes)
    assert len(list(file.samples(["camera_info"]))) == 8
    assert "The rest of the file is left out" in said(notices)


def test_what_is_no_svo_file_is_refused(zed, tmp_path):
    zed()
    with pytest.raises(InputError, match="is not a file"):
        SvoFile(tmp_path / "walk.svo")
    (tmp_path / "walk.svo").write_bytes(b"junk")
    with pytest.raises(InputError, match="It is no SVO file"):
        SvoFile(tmp_path / "walk.svo")
