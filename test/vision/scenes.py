"""Rendered recordings, and scoring the front end's results against their known motion."""

from functools import cache

import numpy as np

from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.simulation.motion import room_motion
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.simulation.zed_recording import START, body_from, zed_samples
from lie_observers.vision.front_end import FrontEnd
from lie_observers.vision.settings import VisionSettings

SMALL = {"width": 400, "height": 240, "duration": 1.0, "run_up": 0.0, "truth_rate": 0.0}


class Scene:
    def __init__(self, **changes):
        settings = SimulationSettings(**{**SMALL, **changes})
        self.samples = [sample for _, sample in zed_samples(settings)]
        self._motion = room_motion(settings)

    def truth(self, vectors):
        return self._motion((vectors.stamp - START) * 1e-9) @ body_from(vectors.frame)

    def worst(self, results, first=None):
        """The largest error in m and degrees of the motion since `first`, by default results[0]."""
        first = first or results[0]
        world = self.truth(first) @ se3.inverse(pose_of(first))
        errors = [se3.inverse(self.truth(each)) @ world @ pose_of(each) for each in results]
        return (
            max(np.linalg.norm(error[:3, 3]) for error in errors),
            max(np.degrees(so3.angle(error[:3, :3])) for error in errors),
        )


scene = cache(Scene)


def pose_of(vectors):
    """The weighted rigid fit of a frame's relative vectors."""
    relative = vectors.w == 0
    weighted = vectors.reference[relative].T * vectors.weight[relative]
    rotation = so3.nearest(weighted @ vectors.measured[relative])
    return se3.from_parts(rotation, vectors.reference[0] - rotation @ vectors.measured[0])


def track(samples, **settings):
    """The results, the front end and its notices."""
    notices = Notices(lambda _: None)
    front_end = FrontEnd(VisionSettings(**settings), notices)
    results = [each for sample in samples for each in front_end.process(sample)]
    return results + front_end.finish(), front_end, notices


def of_kind(samples, kind):
    return [sample for sample in samples if isinstance(sample, kind)]


def without(samples, *kinds):
    return [sample for sample in samples if not isinstance(sample, kinds)]


def changed(samples, kind, change):
    """The samples with `change` applied to those of one kind."""
    return [change(sample) if isinstance(sample, kind) else sample for sample in samples]


def assert_same(first, second):
    """Equal to the last bit, but for the maps' random numbers."""
    assert len(first) == len(second) > 0
    for a, b in zip(first, second, strict=True):
        assert a.stamp == b.stamp
        assert len(a.w)
        np.testing.assert_array_equal(a.measured, b.measured)
        np.testing.assert_array_equal(a.reference, b.reference)
        np.testing.assert_array_equal(a.weight, b.weight)
