"""TUM and EuRoC folders and BROAD trials, in small copies of their layouts."""

import struct

import cv2
import numpy as np
import pytest
from scipy.io import savemat

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.datasets.image_files import ImageFiles
from lie_observers.recordings.opening import open_recording
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import CameraSample, DepthSample, ImageSample, ImuSample, MagSample


def of_kind(recording, kind):
    return [sample for sample in recording.samples() if isinstance(sample, kind)]


def tum_folder(folder):
    for kind, offset in (("rgb", 5), ("depth", 1)):
        (folder / kind).mkdir(parents=True)
        lines = ["# timestamp filename"]
        for index in range(3):
            stamp = f"1305031102.{index}0000{offset}"
            pixels = np.full((480, 640), 10 * index, np.uint8)
            if kind == "depth":
                pixels = np.full((480, 640), 7500, np.uint16)
                pixels[0, 0] = 0
            cv2.imwrite(str(folder / kind / f"{stamp}.png"), pixels)
            lines.append(f"{stamp} {kind}/{stamp}.png")
        (folder / f"{kind}.txt").write_text("\n".join(lines))
    (folder / "groundtruth.txt").write_text("1305031102.1 1 2 3 0 0 0.6 0.8\n")
    return folder


def test_tum_samples_come_in_time_order_after_the_calibration(tmp_path):
    recording = open_recording([tum_folder(tmp_path / "rgbd_dataset_freiburg2_desk")])
    camera, depth, image, *rest = recording.samples()
    assert camera.intrinsics[0].tolist() == pytest.approx([520.9, 0, 325.1])
    assert camera.distortion[0] == 0.2312
    assert (depth.stamp, image.stamp) == (1305031102_000001000, 1305031102_000005000)
    assert np.isnan(depth.metres[0, 0])
    assert depth.metres[1, 1] == 1.5
    assert [type(sample) for sample in rest] == [DepthSample, ImageSample] * 2
    assert recording.truth().quaternions.tolist() == [[0, 0, 0.6, 0.8]]
    assert (recording.alignment, recording.body_frame) == ("world", image.frame)


def test_an_unknown_camera_is_a_warning_until_it_is_set(tmp_path):
    folder, notices = tum_folder(tmp_path / "office"), Notices()
    open_recording([folder], notices=notices)
    (notice,) = notices.all()
    assert notice.warning
    assert "input.intrinsics" in notice.text

    notices, settings = Notices(), InputSettings(intrinsics=(600, 601, 320, 240))
    (camera,) = of_kind(open_recording([folder], settings, notices), CameraSample)
    assert camera.intrinsics[1].tolist() == [0, 601, 240]
    assert not notices.all()


def test_missing_and_damaged_images_are_left_out_and_named(tmp_path):
    folder, notices = tum_folder(tmp_path / "fr1"), Notices()
    first, second, _ = sorted((folder / "rgb").iterdir())
    first.unlink()
    second.write_bytes(b"no image")
    images = of_kind(open_recording([folder], notices=notices), ImageSample)
    assert [image.pixels[0, 0] for image in images] == [20]
    assert sum(notice.warning for notice in notices.all()) == 2


def test_a_huge_image_is_refused_by_its_header(tmp_path):
    folder = tum_folder(tmp_path / "fr1")
    path = min((folder / "rgb").iterdir())
    data = path.read_bytes()
    path.write_bytes(data[:16] + struct.pack(">II", 30000, 30000) + data[24:])
    with pytest.raises(InputError, match="30000 x 30000"):
        open_recording([folder])


def euroc_folder(folder):
    for name, y in (("cam0", -0.05), ("cam1", 0.05)):
        camera = folder / "mav0" / name
        (camera / "data").mkdir(parents=True)
        cv2.imwrite(str(camera / "data/1403636579763555584.png"), np.zeros((4, 6), np.uint8))
        (camera / "data.csv").write_text(
            "#timestamp [ns],filename\r\n1403636579763555584,1403636579763555584.png\r\n"
            "1403636579813555456,1403636579813555456.png\r\n"
        )
        (camera / "sensor.yaml").write_text(
            f"%YAML:1.0\nT_BS:\n  data: [0,-1,0,0, 1,0,0,{y}, 0,0,1,0, 0,0,0,1]\n"
            "resolution: [6, 4]\nintrinsics: [5, 5, 3, 2]\n"
            "distortion_model: radial-tangential\ndistortion_coefficients: [-0.2, 0.1, 0, 1e-05]\n"
        )
    (folder / "mav0/imu0").mkdir()
    (folder / "mav0/imu0/data.csv").write_text(
        "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],"
        "a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]\n"
        "1403636579758555392,0.1,0.2,0.3,9,0,-3\n1403636579763555584,0.1,0.2,0.3,9,0,-3\n"
    )
    (folder / "mav0/state_groundtruth_estimate0").mkdir()
    (folder / "mav0/state_groundtruth_estimate0/data.csv").write_text(
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
        "q_RS_z [], v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1], "
        "b_w_RS_S_x [rad s^-1], b_w_RS_S_y [rad s^-1], b_w_RS_S_z [rad s^-1], "
        "b_a_RS_S_x [m s^-2], b_a_RS_S_y [m s^-2], b_a_RS_S_z [m s^-2]\n"
        "1403636579758555392,1,2,3,0.8,0.6,0,0,0,0,0,0,0,0,0,0,0\n"
    )
    return folder


@pytest.mark.parametrize("level", [".", "mav0"])
def test_the_original_euroc_layout(tmp_path, level):
    notices = Notices()
    recording = open_recording([euroc_folder(tmp_path / "V1") / level], notices=notices)
    assert recording.name == "V1"
    left, right = recording.transforms
    assert (left.parent, left.child, right.child) == (recording.body_frame, "cam0", "cam1")
    assert right.parent_from_child[1].tolist() == pytest.approx([1, 0, 0, 0.05])
    cameras = of_kind(recording, CameraSample)
    assert [(camera.side, camera.frame) for camera in cameras] == [
        ("left", "cam0"),
        ("right", "cam1"),
    ]
    assert cameras[0].distortion.tolist() == [-0.2, 0.1, 0, 1e-5]
    imu = of_kind(recording, ImuSample)[0]
    assert (imu.stamp, imu.frame) == (1403636579758555392, recording.body_frame)
    assert [*imu.gyro, *imu.accel] == [0.1, 0.2, 0.3, 9, 0, -3]
    assert len(of_kind(recording, ImageSample)) == 2
    assert any("not on disk" in notice.text for notice in notices.all())
    truth = recording.truth()
    assert truth.stamps.tolist() == [1403636579758555392]
    assert truth.quaternions.tolist() == [[0.6, 0, 0, 0.8]]


def test_a_broad_trial(tmp_path):
    values = np.arange(12.0).reshape(4, 3)
    trial = {"imu_gyr": values, "imu_acc": values + 1, "imu_mag": values + 2, "sampling_rate": 200}
    truth = {"opt_quat": [[0.8, 0.6, 0, 0]] * 4, "opt_pos": values, "movement": [0, 1, 1, 0]}
    savemat(tmp_path / "trial.mat", trial | truth)
    recording = open_recording([tmp_path / "trial.mat"])
    samples = list(recording.samples())
    assert [type(sample) for sample in samples] == [MagSample, ImuSample] * 4
    assert (samples[-1].stamp, samples[-1].accel.tolist()) == (15_000_000, [10, 11, 12])
    assert recording.truth().quaternions[0].tolist() == [0.6, 0, 0, 0.8]
    assert recording.truth().scored.tolist() == [False, True, True, False]
    assert recording.alignment == "none"
    assert len(list(recording.samples(["imu"]))) == 4


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"x": 1}, "no variable imu_gyr"),
        ({"imu_gyr": np.ones((4, 3)), "imu_acc": np.ones((3, 3)), "sampling_rate": 1}, "shape"),
        ({"imu_gyr": np.ones((4, 3)), "imu_acc": np.ones((4, 3)), "sampling_rate": 0}, "rate"),
    ],
)
def test_other_matlab_files_are_refused(tmp_path, variables, cause):
    savemat(tmp_path / "other.mat", variables)
    with pytest.raises(InputError, match=cause):
        open_recording([tmp_path / "other.mat"])


def test_an_index_may_name_the_file_first_and_a_line_without_a_stamp_is_named(tmp_path):
    for name in ("1.png", "2.png", "3.png"):
        (tmp_path / name).touch()
    (tmp_path / "index.csv").write_text("# of run.png\nfile,time\n1.png,1.5\n2.5,2.png\nn/a,3.png")
    notices = Notices(lambda _: None)
    files = ImageFiles.listed(tmp_path / "index.csv", tmp_path, 9, notices)
    assert files.entries == [(15 * 10**8, tmp_path / "1.png"), (25 * 10**8, tmp_path / "2.png")]
    assert [notice.text[:6] for notice in notices.all()] == ["Line 5"]
