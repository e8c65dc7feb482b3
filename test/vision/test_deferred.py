"""Messages are decoded only for the frames that are solved."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from vision.scenes import assert_same, changed, scene, track

from lie_observers.errors import InputError
from lie_observers.messages import images
from lie_observers.samples import CloudSample, DepthSample, ImageSample
from lie_observers.vision.camera.deferred import DeferredDecoder
from lie_observers.vision.front_end import FrontEnd
from lie_observers.vision.settings import VisionSettings


def message_of(sample):
    time = SimpleNamespace(sec=sample.stamp // 10**9, nanosec=sample.stamp % 10**9)
    return SimpleNamespace(header=SimpleNamespace(stamp=time, frame_id=sample.frame), sample=sample)


@pytest.mark.parametrize("source", ["depth", "stereo", "cloud", "cloud_only"])
def test_a_dropped_frame_is_never_decoded_and_the_others_are_as_ever(source):
    samples = scene(outputs=("image", "depth", "cloud", "right_image"), duration=0.6).samples
    stamps, decoders = set(), {}

    def deferred(sample):
        decoder = DeferredDecoder(lambda each: stamps.add(each.sample.stamp) or each.sample)
        stream = type(sample), getattr(sample, "side", "")
        return decoders.setdefault(stream, decoder).sample(message_of(sample))

    def every_other(samples):
        front_end = FrontEnd(VisionSettings(source=source))
        frames = [data for each in samples for data in front_end.synchroniser.synchronise(each)]
        return [vectors for data in frames[::2] for vectors in front_end.solve(data)]

    results = every_other(changed(samples, ImageSample | DepthSample | CloudSample, deferred))
    assert_same(results, every_other(samples))
    assert stamps == {each.stamp for each in results}


def test_a_stream_that_turns_bad_is_decoded_at_once_again():
    def convert(message):
        if message.sample.pixels is None:
            raise InputError("bad")
        return message.sample

    front_end, decoder = FrontEnd(), DeferredDecoder(convert)
    frames = [d for each in scene().samples for d in front_end.synchroniser.synchronise(each)]
    decoder.sample(message_of(frames[0].image))
    bad = message_of(replace(frames[1].image, pixels=None))
    image = decoder.sample(bad)
    with pytest.raises(InputError, match="bad"):
        front_end.solve(replace(frames[1], image=image))
    with pytest.raises(InputError, match="bad"):
        decoder.sample(bad)


def test_depth_is_tracked_as_it_came_with_no_copy():
    def with_gaps(fill):
        def change(sample):
            values = sample.metres.copy()
            values[::7, ::5] = np.resize(fill, values[::7, ::5].shape)
            size = {"height": 240, "width": 400, "step": 1600}
            message = SimpleNamespace(encoding="32FC1", is_bigendian=0, data=values.data, **size)
            metres = images.unchecked_metres(message)
            assert np.shares_memory(metres, values)
            return replace(sample, metres=metres)

        return track(changed(scene().samples, DepthSample, change))[0]

    assert_same(with_gaps([0, np.inf, -np.inf, -1]), with_gaps([np.nan]))
