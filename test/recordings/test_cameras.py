"""Plain image folders, side-by-side videos and KITTI's layout."""

import shutil

import cv2
import numpy as np
import pytest
from recordings import camera_files as made
from recordings.camera_files import BASELINE, COUNT, INTRINSICS, SECONDS, stereo_folder
from recordings.motion import ACCEL, GYRO, POSITION, ROTATION, T, saved, settings_from, table
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.cameras import frame_times, sequences
from lie_observers.recordings.opening import open_recording, read_trajectory
from lie_observers.samples import CameraSample, DepthSample, ImageSample, ImuSample
from lie_observers.studies.sources import find_sources

KINDS = made.calibrations()
KALIBR = KINDS["kalibr"]
TIMES = {"times.txt": table("", SECONDS)}
UNIX = 1_700_000_000
NANOS = np.rint(SECONDS * 1e9).astype(np.int64)


class Opened:
    def __init__(self, *paths, **settings):
        self.notices = Notices(lambda _: None)
        self.recording = open_recording(paths, settings_from(settings), self.notices)
        self.samples = list(self.recording.samples())

    def of(self, kind, side="left"):
        return [s for s in self.samples if isinstance(s, kind) and getattr(s, "side", side) == side]

    def says(self, key):
        return any(notice.key.startswith(key) for notice in self.notices.all())

    def baseline(self):
        if self.recording.transforms:
            return self.recording.transforms[-1].parent_from_child[0, 3]
        left, right = (self.of(CameraSample, side)[0].projection for side in ("left", "right"))
        return (left[0, 3] - right[0, 3]) / right[0, 0]

    def assert_pairs(self, seconds=SECONDS, baseline=BASELINE):
        for side, level in (("left", 10), ("right", 100)):
            images = self.of(ImageSample, side)
            assert [image.pixels[0, 0] for image in images] == [*range(level, level + COUNT)]
            stamps = [image.stamp % (UNIX * 10**9) / 1e9 for image in images]
            np.testing.assert_allclose(stamps, seconds, atol=1e-6)
            np.testing.assert_allclose(
                self.of(CameraSample, side)[0].intrinsics, made.matrix(INTRINSICS)
            )
        assert self.baseline() == pytest.approx(baseline)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("left/{}.png", "right/{}.png"),
        ("Left/L_{:04}.PNG", "Right/R_{:04}.PNG"),
        ("left{:06}.png", "right{:06}.png"),
        ("{}_left.png", "{}_right.png"),
        ("cam0/data/{}.png", "cam1/data/{}.png"),
        ("images/left/{}.png", "images/right/{}.png"),
        ("image_02/frame-{}.png", "image_03/frame-{}.png"),
        ("rgb/{}.png", "right/{}.png"),
    ],
)
def test_layouts_are_paired_in_the_order_of_their_numbers(tmp_path, left, right):
    Opened(stereo_folder(tmp_path, KALIBR | TIMES, left, right, range(8, 13))).assert_pairs()


SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "upper case below a title": lambda text: f"# Rig 2\n\n{text.upper()}".encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", KINDS)
def test_each_calibration_however_it_is_saved(tmp_path, kind, form):
    files = {name: SAVED[form](text) for name, text in (KINDS[kind] | TIMES).items()}
    Opened(stereo_folder(tmp_path, files)).assert_pairs()


def test_calibration_and_cameras_may_be_named_on_the_command_line(tmp_path):
    folder = stereo_folder(tmp_path / "run", TIMES, "a/{}.png", "b/{}.png")
    chain = saved(tmp_path, KALIBR["camchain.yaml"], "rig.yaml")
    with pytest.raises(InputError, match="right_image_topic"):
        Opened(folder, chain)
    Opened(folder, chain, image_topic="a", right_image_topic="b").assert_pairs()
    halves = (folder / "a").rename(folder / "left"), (folder / "b").rename(folder / "right")
    Opened(*halves, calibration=[str(chain)]).assert_pairs()
    Opened(folder, intrinsics=INTRINSICS, baseline=BASELINE).assert_pairs()


LISTS = {
    "decimal commas": table("", SECONDS).replace(".", ","),
    "exponents": "".join(f"{each:e}\n" for each in SECONDS),
    "ms": table("Run 7\ntime [ms]", SECONDS * 1000),
    "µs without a unit": table("", NANOS // 1000),
    "frame numbers": table("frame,timestamp", range(COUNT), NANOS + UNIX * 10**9),
    "semicolons": table("n;t", range(COUNT), SECONDS, separator=";").replace(".", ","),
    "names": table("# t name", SECONDS, [f"left/{n}.png" for n in range(COUNT)], separator=" "),
    "names first": table("", [f"{n}.png" for n in range(COUNT)], SECONDS),
    "dates": "".join(f"2023-11-14 22:13:{20 + each:012.9f}\n" for each in SECONDS),
}


@pytest.mark.parametrize("form", LISTS)
def test_lists_of_times(tmp_path, form):
    Opened(stereo_folder(tmp_path, KALIBR | {"Timestamps.csv": LISTS[form]})).assert_pairs()


@pytest.mark.parametrize("names", [NANOS + UNIX * 10**9, [f"{each:.2f}" for each in SECONDS]])
def test_names_that_are_times(tmp_path, names):
    Opened(stereo_folder(tmp_path, KALIBR, names=names)).assert_pairs()


def test_a_missing_frame_leaves_a_gap_and_shifts_no_pair(tmp_path):
    folder = stereo_folder(tmp_path / "a", KALIBR, names=[3, 4, 5, 7, 8])
    Opened(folder, rate=10).assert_pairs([0, 0.1, 0.2, 0.4, 0.5])
    folder = stereo_folder(tmp_path / "b", KALIBR | TIMES)
    for name in ("left/1.png", "right/3.png"):
        (folder / name).unlink()
    found = Opened(folder)
    for side, level in (("left", 10), ("right", 100)):
        assert all(s.stamp == NANOS[s.pixels[0, 0] - level] for s in found.of(ImageSample, side))
    assert found.says("missing_images")


@pytest.mark.parametrize("scale", [0, 4000])
def test_colour_and_depth_paired_by_a_list(tmp_path, scale):
    made.write_images(tmp_path, "color/{}.png", 10)
    made.write_images(tmp_path, "depth/{}.png", 2000, range(50, 50 + COUNT))
    names = (
        [f"{kind}/{n + at}.png" for n in range(COUNT)] for kind, at in (("color", 0), ("depth", 50))
    )
    listed = table("", SECONDS, next(names), SECONDS + 0.005, next(names), separator=" ")
    saved(tmp_path, {"associations.txt": listed, "camera.yaml": made.ros_yaml(0)})
    depths = Opened(tmp_path, depth_scale=scale).of(DepthSample)
    assert [each.stamp for each in depths] == (NANOS + 5_000_000).tolist()
    expected = (2000 + np.arange(COUNT)) / (scale or 1000)
    np.testing.assert_allclose([each.metres[0, 0] for each in depths], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("files", "remedy"),
    [
        (KALIBR, "input.rate=30"),
        (TIMES, "input.intrinsics=FX,FY,CX,CY --set input.baseline=M"),
        (TIMES | {"left.yaml": made.ros_yaml(0)}, "gives no baseline"),
        (TIMES | KALIBR | KINDS["zed"], "several calibrations"),
        (TIMES | {"c.yaml": made.camchain(size=(64, 64))}, "is for 64 x 64"),
        (TIMES | {"c.yaml": made.camchain(camera_model="omni")}, "omni camera"),
        (TIMES | {"SN1.conf": made.zed_conf(0.00012)}, "Give it in mm"),
        (KALIBR | {"times.txt": table("", SECONDS[:3])}, "3 times for 5 images"),
        (KALIBR | {"times.txt": table("", SECONDS[[0, 2, 1, 3, 4]])}, "line 3"),
        (KALIBR | {"times.csv": "frame,time\n0,0.0\n1,\n2,0.2\n3,0.3\n4,0.4\n"}, "Line 3"),
        (TIMES | {"camchain.yaml": "cam0:\n\tintrinsics: 1"}, "not valid YAML on line 2"),
    ],
    ids=range(11),
)
def test_what_is_missing_is_named(tmp_path, files, remedy):
    with pytest.raises(InputError, match=remedy):
        Opened(stereo_folder(tmp_path, files))


def test_the_limits_are_named(tmp_path, monkeypatch):
    folder = stereo_folder(tmp_path, KALIBR | TIMES)
    for module in (frame_times, sequences):
        monkeypatch.setattr(module, "MAX_FILES", COUNT - 1)
        with pytest.raises(
            InputError, match=f"more than 4 {'files' if module is sequences else 'rows'}"
        ):
            Opened(folder)


@pytest.mark.parametrize("kind", ["kalibr", "zed"])
def test_extrinsics_are_opencvs_from_left_to_right(tmp_path, kind):
    angles, stereo = (0.01, 0.02, -0.03), "TY=2\nTZ=-3\nRX_HD=0.01\nCV_HD=0.02\nRZ_HD=-0.03\n"
    files = {"c.yaml": made.camchain(rotation=angles)}
    files = {"SN1.conf": made.zed_conf(stereo=stereo)} if kind == "zed" else files
    (found,) = Opened(stereo_folder(tmp_path, files | TIMES)).recording.transforms
    right_from_left = np.linalg.inv(found.parent_from_child)
    np.testing.assert_allclose(
        right_from_left[:3, :3], cv2.Rodrigues(np.array(angles))[0], atol=1e-9
    )
    offset = [-BASELINE, 0.002, -0.003] if kind == "zed" else [-BASELINE, 0, 0]
    np.testing.assert_allclose(right_from_left[:3, 3], offset, atol=1e-9)


def test_a_zeds_resolution_is_that_of_the_images(tmp_path):
    lens, vga = "k1=-0.17\nk2=0.02\nk3=0.003\np1=0.0004\np2=0.0005\n", (350, 350, 330, 190)
    conf = made.zed_conf(intrinsics=(700, 700, 640, 360)) + made.zed_conf(
        BASELINE, vga, "VGA", lens
    )
    saved(tmp_path, {"SN1.conf": conf} | TIMES)
    made.write_images(tmp_path, "{}.png", 10, size=(2 * 672, 376))
    camera = Opened(tmp_path).of(CameraSample, "right")[0]
    np.testing.assert_allclose(camera.intrinsics, made.matrix(vga))
    assert camera.distortion.tolist() == [-0.17, 0.02, 0.0004, 0.0005, 0.003]
    made.write_images(tmp_path, "{}.png", 10, size=(2 * 640, 360))
    with pytest.raises(InputError, match="size at which they were recorded"):
        Opened(tmp_path)


WHOLE_CONF = made.zed_conf(
    lens="k1=-0.17\nk2=0.02\nk3=0.003\np1=0.0004\np2=0.0005\n",
    stereo="TY=2\nTZ=-3\nRX_HD=0.01\nCV_HD=0.02\nRZ_HD=-0.03\nCV_VGA=0.03\n",
)


@pytest.mark.parametrize(
    ("keys", "is_incomplete"),
    [
        *(([key], True) for key in ("k1", "k2", "k3", "p1", "p2", "TY", "TZ")),
        *(([f"{axis}_HD"], True) for axis in ("RX", "CV", "RZ")),
        (["RX_HD", "CV_HD", "RZ_HD"], True),
        (["k3", "p1", "p2", "TY", "TZ"], False),  # as an old ZED's file is
        ([], False),
    ],
)
def test_a_zeds_file_that_lacks_an_entry_gets_a_warning(tmp_path, keys, is_incomplete):
    lines = [line for line in WHOLE_CONF.splitlines() if line.partition("=")[0] not in keys]
    found = Opened(stereo_folder(tmp_path, {"SN1.conf": "\n".join(lines)} | TIMES))
    assert found.says("zed_incomplete") == is_incomplete
    assert found.of(CameraSample)[0].distortion[1] == (0 if "k2" in keys else 0.02)


def test_a_camchains_imu_and_the_truth_beside_the_images(tmp_path):
    mounting = np.eye(4)
    mounting[:3, :3], mounting[0, 3] = Rotation.from_rotvec([0.3, 0.2, 1]).as_matrix(), 0.05
    files = {
        "camchain.yaml": made.camchain(T_cam_imu=mounting.tolist(), timeshift_cam_imu=0.01),
        "imu0.csv": table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL),
        "groundtruth.csv": table("time,x,y,z", T, POSITION),
    }
    found = Opened(stereo_folder(tmp_path, files | TIMES))
    found.assert_pairs(SECONDS + 0.01)
    edge = found.recording.transforms[0]
    assert edge.parent == found.of(ImuSample)[0].frame
    np.testing.assert_allclose(edge.parent_from_child @ mounting, np.eye(4), atol=1e-9)
    np.testing.assert_allclose(found.recording.truth().positions, POSITION, atol=1e-6)


def test_eurocs_layout_with_a_camchain_in_place_of_its_sensor_files(tmp_path):
    stamps = NANOS + UNIX * 10**9
    stereo_folder(tmp_path, KALIBR, "mav0/cam0/data/{}.png", "mav0/cam1/data/{}.png", stamps)
    index = table("#timestamp [ns],filename", stamps, [f"{stamp}.png" for stamp in stamps])
    saved(tmp_path / "mav0", {"cam0/data.csv": index, "cam1/data.csv": index})
    Opened(tmp_path).assert_pairs()


def test_a_tum_folder_takes_a_calibration_file(tmp_path):
    for kind, level in (("rgb", 10), ("depth", 5000)):
        made.write_images(tmp_path, kind + "/{}.png", level)
        saved(
            tmp_path, table("", SECONDS, [f"{kind}/{n}.png" for n in range(COUNT)]), f"{kind}.txt"
        )
    found = Opened(saved(tmp_path, {"camera.yaml": made.ros_yaml(0)}))
    np.testing.assert_allclose(found.of(CameraSample)[0].intrinsics, made.matrix(INTRINSICS))
    assert found.of(DepthSample)[0].metres[0, 0] == 1


def test_a_log_beside_images_that_cannot_be_used_still_gives_its_attitude(tmp_path):
    log = {"log.csv": table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL)}
    found = Opened(stereo_folder(tmp_path, log))
    assert [*found.recording.streams] == ["imu"]
    assert found.says("unusable_images")


def test_a_study_tells_one_folder_from_a_collection(tmp_path):
    folders = [
        stereo_folder(tmp_path / name, KALIBR | TIMES) for name in ("left turn", "right turn")
    ]
    for given, expected in ((tmp_path, folders), (folders[0], folders[:1])):
        assert [each.path for each in find_sources([given], None, tmp_path / "out")] == expected


def test_a_side_by_side_video(tmp_path):
    video = made.write_video(tmp_path / "take.avi", made.side_by_side())
    with pytest.raises(InputError, match=r"SN\*\.conf"):
        Opened(video)
    saved(tmp_path, KINDS["zed"])

    def check(found, seconds):
        for side, level in (("left", 10), ("right", 100)):
            images = found.of(ImageSample, side)
            assert {image.pixels.shape for image in images} == {made.SIZE[::-1]}
            np.testing.assert_allclose(
                [s.pixels.mean() for s in images], level + 5 * np.arange(COUNT), atol=2
            )
            np.testing.assert_allclose([s.stamp / 1e9 for s in images], seconds, atol=1e-6)

    check(Opened(video), np.arange(COUNT) / 10)
    check(Opened(tmp_path, rate=20), np.arange(COUNT) / 20)
    saved(tmp_path, TIMES)
    check(Opened(video), SECONDS)


def test_a_video_of_one_view_is_refused_and_a_cut_one_is_used(tmp_path):
    saved(tmp_path, KINDS["zed"])
    with pytest.raises(InputError, match="one camera"):
        Opened(made.write_video(tmp_path / "a.avi", [np.zeros((64, 96), "u1")] * 3))
    data = made.write_video(tmp_path / "a.avi", made.side_by_side(30)).read_bytes()
    found = Opened(saved(tmp_path, data[: len(data) * 3 // 4], "a.avi"))
    assert 10 < len(found.of(ImageSample)) < 30
    assert found.says("cut_short")


@pytest.mark.parametrize(("first", "baseline"), [(0, BASELINE), (2, 0.5)])
def test_kittis_own_tree(tmp_path, first, baseline):
    files, pair = TIMES | {"calib.txt": made.kitti_calib()}, (first, first + 1)
    folder = stereo_folder(
        tmp_path / "sequences/04", files, *(f"image_{n}/{{:06}}.png" for n in pair)
    )
    assert Opened(folder).recording.truth() is None
    rows = np.concatenate([ROTATION.as_matrix(), POSITION[:, :, None]], axis=2)[:COUNT]
    (tmp_path / "poses").mkdir()
    poses = saved(tmp_path / "poses", table("", rows.reshape(-1, 12), separator=" "), "04.txt")
    found = Opened(folder)
    found.assert_pairs(baseline=baseline)
    for truth in (found.recording.truth(), read_trajectory(poses)):
        assert truth.stamps.tolist() == NANOS.tolist()
        np.testing.assert_allclose(truth.positions, POSITION[:COUNT], atol=1e-6)


def test_kitti_as_plain_folders_and_as_a_video_gives_its_own_trajectory(tmp_path, data):
    source, own, plain, count = data / "kitti_0001", tmp_path / "own", tmp_path / "plain", 6
    for camera, side in (("image_0", "left"), ("image_1", "right")):
        (own / camera).mkdir(parents=True)
        for path in sorted((source / camera).iterdir())[:count]:
            shutil.copy(path, own / camera)
        shutil.copytree(own / camera, plain / side)
    times = {"times.txt": "\n".join((source / "times.txt").read_text().split()[:count])}
    saved(own, times | {"calib.txt": (source / "calib.txt").read_text()})
    expected = lo.run(own).position
    assert np.linalg.norm(expected[-1]) == pytest.approx(
        np.linalg.norm(np.loadtxt(source / "poses.txt")[count - 1, 3::4]), rel=0.05
    )

    right = np.loadtxt(source / "calib.txt", usecols=range(1, 13))[1].tolist()
    pairs = zip(*(sorted((plain / side).iterdir()) for side in ("left", "right")), strict=True)
    frames = [np.hstack([cv2.imread(str(path), 0) for path in pair]) for pair in pairs]
    size, intrinsics = (frames[0].shape[1] // 2, len(frames[0])), [right[at] for at in (0, 5, 2, 6)]
    saved(plain, times)
    for files in made.calibrations(-right[3] / right[0], intrinsics, size).values():
        given = [saved(tmp_path, text, name) for name, text in files.items()]
        np.testing.assert_allclose(lo.run([plain, *given]).position, expected, atol=1e-6)
    video = made.write_video(saved(tmp_path, times) / "take.avi", [f[:374] for f in frames])
    np.testing.assert_allclose(lo.run([video, *given]).position, expected, atol=0.1)
