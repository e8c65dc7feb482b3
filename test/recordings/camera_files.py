"""Image folders and their calibration files, written from the formats' definitions."""

import cv2
import numpy as np
import yaml
from recordings.motion import saved
from scipy.spatial.transform import Rotation

SIZE = 96, 64
INTRINSICS = 80.0, 81.0, 47.0, 31.5
BASELINE = 0.12
COUNT = 5
SECONDS = np.array([0, 0.11, 0.2, 0.32, 0.4])


def matrix(intrinsics):
    fx, fy, cx, cy = intrinsics
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def ros_yaml(offset, intrinsics=INTRINSICS, size=SIZE):
    projection = np.column_stack([matrix(intrinsics), [-intrinsics[0] * offset, 0, 0]])
    matrices = {
        "camera_matrix": matrix(intrinsics),
        "distortion_coefficients": np.zeros((1, 5)),
        "rectification_matrix": np.eye(3),
        "projection_matrix": projection,
    }
    values = {"image_width": size[0], "image_height": size[1], "distortion_model": "plumb_bob"}
    for key, each in matrices.items():
        values[key] = {"rows": len(each), "cols": len(each.T), "data": each.ravel().tolist()}
    return yaml.safe_dump(values, default_flow_style=None)


def camchain(baseline=BASELINE, intrinsics=INTRINSICS, size=SIZE, rotation=(0, 0, 0), **cam0):
    camera = {"camera_model": "pinhole", "distortion_model": "radtan"}
    camera |= {"intrinsics": [*intrinsics], "resolution": [*size], "distortion_coeffs": [0] * 4}
    extrinsics = np.eye(4)
    extrinsics[:3, :3], extrinsics[0, 3] = Rotation.from_rotvec(rotation).as_matrix(), -baseline
    chain = {"cam0": camera | cam0, "cam1": camera | {"T_cn_cnm1": extrinsics.tolist()}}
    return yaml.safe_dump(chain, default_flow_style=None)


def zed_conf(baseline=BASELINE, intrinsics=INTRINSICS, mode="HD", lens="k1=0\n", stereo=""):
    own = "".join(f"{k}={v}\n" for k, v in zip(("fx", "fy", "cx", "cy"), intrinsics, strict=True))
    cameras = "".join(f"[{side}_CAM_{mode}]\n{own}{lens}\n" for side in ("LEFT", "RIGHT"))
    return f"{cameras}[STEREO]\nBaseline={1000 * baseline}\n{stereo}"


def calibrations(baseline=BASELINE, intrinsics=INTRINSICS, size=SIZE):
    """By kind, the text of each file."""
    sides = (("left", 0), ("right", baseline))
    return {
        "ros": {f"{side}.yaml": ros_yaml(offset, intrinsics, size) for side, offset in sides},
        "kalibr": {"camchain.yaml": camchain(baseline, intrinsics, size)},
        "zed": {"SN1.conf": zed_conf(baseline, intrinsics)},
    }


def kitti_calib():
    rows = (np.c_[matrix(INTRINSICS), [-INTRINSICS[0] * x, 0, 0]] for x in (0, BASELINE, 1, 1.5))
    return "".join(f"P{n}: {' '.join(f'{v:e}' for v in p.ravel())}\n" for n, p in enumerate(rows))


def write_images(folder, pattern, level, names=range(COUNT), size=SIZE):
    """Flat images whose grey is `level` plus the frame's number. A level past 255 is depth."""
    for number, name in enumerate(names):
        path = folder / pattern.format(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        cv2.imwrite(str(path), np.full(size[::-1], level + number, "u2" if level > 255 else "u1"))


def stereo_folder(folder, files, left="left/{}.png", right="right/{}.png", names=range(COUNT)):
    write_images(folder, left, 10, names)
    write_images(folder, right, 100, names)
    return saved(folder, files)


def write_video(path, frames, rate=10):
    writer = cv2.VideoWriter(
        str(path), cv2.VideoWriter_fourcc(*"MJPG"), rate, frames[0].shape[::-1]
    )
    for frame in frames:
        writer.write(cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR))
    writer.release()
    return path


def side_by_side(count=COUNT):
    return [
        np.hstack([np.full(SIZE[::-1], level + 5 * n, "u1") for level in (10, 100)])
        for n in range(count)
    ]
