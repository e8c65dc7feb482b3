"""Simulated runs for the pose tests: landmark observations and an IMU, without images."""

import heapq
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.geometry import se3, so3, wahba
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, ImuSample, RelativeVectors, TransformSample
from lie_observers.simulation import zed_recording as zed
from lie_observers.simulation.imu import imu_samples
from lie_observers.simulation.landmarks import landmark_vectors
from lie_observers.simulation.motion import mounted, room_motion
from lie_observers.simulation.settings import SimulationSettings

OPTICAL = zed.OPTICAL_FRAMES["left"]
LIVELY = {"speed": 1.0, "turn_rate": 2.0, "shake": 0.01, "run_up": 0}


def seconds(sample):
    return (sample.stamp - zed.START) / NANOSECONDS


def shifted(sample, by):
    return replace(sample, stamp=sample.stamp + round(by * NANOSECONDS))


class Scene:
    camera_from_body = se3.inverse(zed.body_from(OPTICAL))

    def __init__(self, motion=None, imu_mounting=None, **changes):
        settings = SimulationSettings(**{"duration": 4.0, "imu_rate": 100, **changes})
        self.motion = motion or room_motion(settings)
        self.transforms, self.twists = zed.zed_transforms(), []
        imu = (
            self.mount(zed.IMU_FRAME, imu_mounting)
            if imu_mounting
            else zed.body_from(zed.IMU_FRAME)
        )
        camera = mounted(self.motion, zed.body_from(OPTICAL))
        self.frames = list(landmark_vectors(camera, settings, zed.START, OPTICAL))
        self.imu = list(imu_samples(mounted(self.motion, imu), settings, zed.START, zed.IMU_FRAME))

    def mount(self, frame, exponent):
        pose = se3.exp(np.array(exponent))
        self.transforms.append(TransformSample(zed.START, zed.BODY_FRAME, frame, pose))
        return pose

    def samples(self, frame_delay=0.0):
        """In the order of arrival."""

        def arrival(sample):
            return seconds(sample) + frame_delay * isinstance(sample, RelativeVectors)

        return [*self.transforms, *heapq.merge(self.imu, self.twists, self.frames, key=arrival)]

    def run(self, samples=None, **settings):
        notices = Notices()
        estimator = PoseEstimator(PoseSettings(**settings), notices)
        estimates = [e for sample in samples or self.samples() for e in estimator.process(sample)]
        estimates += estimator.finish()
        said = {each.key: each.text for each in notices.all() if each.warning}
        noted = {each.key: each.text for each in notices.all() if not each.warning}
        return Run(self, estimates, said, noted, estimator.status())

    def scored(self, estimates):
        return Run(self, estimates, {}, {}, {})

    def without(self, kind, start, end):
        name = "imu" if kind is ImuSample else "frames"
        setattr(self, name, [s for s in getattr(self, name) if not start <= seconds(s) < end])

    def new_map(self, start, number=77, end=np.inf):
        """From `start` on, the landmarks come in a map with another origin."""
        moved = se3.exp(np.array([0.4, -1.0, 2.0, 5.0, -3.0, 1.0]))
        self.frames = [
            replace(f, reference=se3.apply(moved, f.reference), map_id=number)
            if start <= seconds(f) < end
            else f
            for f in self.frames
        ]


@dataclass
class Run:
    scene: Scene
    estimates: list
    said: dict  # warnings
    noted: dict
    status: dict

    @property
    def frames(self):
        return [each for each in self.estimates if each.at_frame]

    @property
    def odometry(self):
        return [each for each in self.estimates if each.odom_from_body is not None]

    def poses(self):
        return np.array([each.world_from_body for each in self.frames])

    def errors(self, estimates=None, field="world_from_body"):
        """Position errors (n, 3) in m, in the world in which the first frame is exact."""
        first = self.frames[0]
        world = self.scene.motion(seconds(first)) @ se3.inverse(first.world_from_body)
        return np.array(
            [
                (world @ getattr(each, field) - self.scene.motion(seconds(each)))[:3, 3]
                for each in estimates or self.frames
            ]
        )

    def worst(self, start=0.0, end=np.inf):
        chosen = [each for each in self.frames if start <= seconds(each) < end]
        return np.linalg.norm(self.errors(chosen), axis=1).max()

    def ate(self, field="world_from_body"):
        truth = np.array([self.scene.motion(seconds(each))[:3, 3] for each in self.frames])
        found = np.array([getattr(each, field)[:3, 3] for each in self.frames])
        return rms(se3.apply(wahba.rigid_fit(truth, found), found) - truth)

    def tilt_deg(self, estimate, field="world_from_body"):
        up = getattr(estimate, field)[2, :3] @ self.scene.motion(seconds(estimate))[2, :3]
        return np.degrees(np.arccos(min(up, 1.0)))

    def longest_odom_step(self):
        """In m and in rad."""
        poses = [each.odom_from_body for each in self.odometry]
        steps = [se3.inverse(a) @ b for a, b in pairwise(poses)]
        return max(np.linalg.norm(s[:3, 3]) for s in steps), max(
            so3.angle(s[:3, :3]) for s in steps
        )


def rms(vectors):
    return np.sqrt(np.square(vectors).sum(axis=1).mean())
