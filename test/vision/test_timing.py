"""Pairing by stamp, and clocks that misbehave."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from vision.scenes import assert_same, of_kind, scene, track

from lie_observers.geometry import so3
from lie_observers.samples import DepthSample, ImageSample, ImuSample
from lie_observers.vision.camera.pairing import Pairing
from lie_observers.vision.camera.preintegration import GyroPreintegrator

MS = 1_000_000


def paired(images, depths, order):
    pairing, found = Pairing(20 * MS), []
    streams = [iter(images), iter(depths)]
    for which in order:
        stamp = next(streams[which])
        if which:
            pairing.add_partner(DepthSample(stamp, None))
        else:
            pairing.add_image(ImageSample(stamp, None))
        found += pairing.pairs()
    return [(image.stamp, depth.stamp) for image, depth in found + pairing.pairs(final=True)]


@given(st.integers(-40 * MS, 40 * MS), st.permutations([0] * 8 + [1] * 8))
def test_each_image_gets_the_nearest_depth_however_they_interleave(offset, order):
    images = [index * 33 * MS for index in range(8)]
    depths = [index * 34 * MS + 2 * (offset // 2) + 1 for index in range(8)]
    nearest = [(image, min(depths, key=lambda depth: abs(depth - image))) for image in images]
    assert paired(images, depths, order) == [(a, b) for a, b in nearest if abs(a - b) <= 20 * MS]


def test_a_late_depth_does_not_hide_those_after_it():
    images = [index * 33 * MS for index in range(8)]
    depths = [*images[:3], images[1], *images[4:]]
    assert paired(images, depths, [0, 1] * 8) == [(s, s) for s in images if s != images[3]]


def test_a_stream_that_loops_first_is_not_paired_with_the_old_pass():
    stamps = [index * 500 * MS for index in range(8)] * 2
    found = paired(stamps, stamps, [0, 1] * 7 + [0, 0, 1, 1] + [0, 1] * 7)
    assert found[-8:] == [(stamp, stamp) for stamp in stamps[:8]]


def test_the_second_pass_of_a_loop_equals_the_first():
    results, _, notices = track(scene().samples * 2)
    assert_same(results[:15], results[15:])
    assert results[0].map_id != results[15].map_id
    assert "vision.rewound" in notices


def test_repeated_and_dropped_frames_keep_the_map():
    room = scene()
    stamps = [image.stamp for image in of_kind(room.samples, ImageSample)]
    samples = [s for s in room.samples if s.stamp not in stamps[6:8]]
    samples = [each for s in samples for each in [s] * (2 if s.stamp == stamps[3] else 1)]
    results, front_end, _ = track(samples)
    assert [each.stamp for each in results] == stamps[:6] + stamps[8:]
    assert front_end.status()["late_frames"] == 1
    assert room.worst(results)[0] < 0.01


def test_a_clock_that_steps_forward_keeps_the_map():
    room = scene()
    middle, step = room.samples[0].stamp + 500 * MS, 3600_000 * MS
    samples = [replace(s, stamp=s.stamp + step * (s.stamp > middle)) for s in room.samples]
    results, _, notices = track(samples)
    assert "vision.gap" in notices
    assert len({each.map_id for each in results}) == 1
    results = [replace(r, stamp=r.stamp - step * (r.stamp > middle)) for r in results]
    assert room.worst(results)[0] < 0.01


def test_late_images_get_the_gyro_of_their_own_stamp():
    samples = scene().samples
    late = sorted(samples, key=lambda s: s.stamp + 100 * MS * (not isinstance(s, ImuSample)))
    assert_same(track(late)[0], track(samples)[0])


def test_the_preintegrated_rotation_is_the_integral_of_the_rate_and_breaks_at_a_gap():
    gyro, rate = GyroPreintegrator(), np.array([0.3, -2.0, 1.0])
    for index in [*range(100), *range(200, 300)]:
        gyro.add(ImuSample(index * 5 * MS, rate, np.zeros(3)))
    first = gyro.integrate_to(402 * MS)
    np.testing.assert_allclose(first.rotation, so3.exp(0.402 * rate), atol=1e-12)
    assert gyro.integrate_to(800 * MS) is None
    assert gyro.integrate_to(1200 * MS).segment != first.segment


def test_preintegration_skips_a_late_sample_and_breaks_at_a_restart():
    gyro, rate = GyroPreintegrator(), np.array([0.0, 0.0, 1.0])
    for index in range(1000):
        gyro.add(ImuSample(index * 5 * MS, rate, np.zeros(3)))
    gyro.add(ImuSample(4902 * MS, 100 * rate, np.zeros(3)))
    first = gyro.integrate_to(4950 * MS)
    np.testing.assert_allclose(first.rotation, so3.exp(4.95 * rate), atol=1e-12)
    gyro.add(ImuSample(0, -rate, np.zeros(3)))
    second = gyro.integrate_to(10 * MS)
    np.testing.assert_allclose(second.rotation, so3.exp(-0.01 * rate), atol=1e-12)
    assert second.segment != first.segment


def test_gyro_samples_that_no_frame_asks_for_are_dropped():
    gyro = GyroPreintegrator()
    for index in range(5000):
        gyro.add(ImuSample(index * 5 * MS, np.zeros(3), np.zeros(3)))
    assert gyro.integrate_to(1000 * MS) is None
    assert gyro.integrate_to(24_000 * MS) is not None
