"""Deferred decoding: a message is paired by its stamp, and decoded only if its frame is solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

from lie_observers.errors import InputError
from lie_observers.messages import decode
from lie_observers.samples import CloudSample, DepthSample, ImageSample
from lie_observers.vision.camera.pairing import Partner
from lie_observers.vision.camera.synchroniser import SensorData

S = TypeVar("S", bound=Partner)

_ARRAYS = {ImageSample: "pixels", DepthSample: "metres", CloudSample: "points"}


@dataclass(frozen=True)
class _Deferred:
    """Stands in a sample for its array."""

    decode: Callable[[], Partner]


class DeferredDecoder:
    """Makes the samples of one stream.

    Its first message is decoded at once, and so is each after a bad one. A stream that cannot be
    read is then never chosen as the source of depth, and its error reaches the subscription.
    """

    def __init__(self, convert: Callable[[Any], Partner]) -> None:
        self._convert = convert
        self._last: Partner | None = None

    def sample(self, message: Any) -> Partner:
        """The message's sample, for the synchroniser and then for `decoded`."""
        if (last := self._last) is None:
            self._last = first = self._convert(message)
            return first
        array: dict[str, Any] = {_ARRAYS[type(last)]: _Deferred(partial(self._decode, message))}
        return replace(last, stamp=decode.stamp(message), frame=decode.frame_id(message), **array)

    def _decode(self, message: Any) -> Partner:
        try:
            self._last = sample = self._convert(message)
        except InputError:
            self._last = None
            raise
        return sample


def decoded(data: SensorData) -> SensorData:
    """The sensor data with its arrays."""
    image, partner = data.image, _decoded(data.partner)
    if data.camera is None and isinstance(partner, CloudSample):  # which is the image too
        if partner.pixels is None:
            raise InputError("The cloud has lost its colour. Set image_topic, or mend its driver.")
        image = replace(image, pixels=partner.pixels)
    return replace(data, image=_decoded(image), partner=partner)


def _decoded(sample: S) -> S:
    """It keeps its stamp, which may have been repaired."""
    array = next(
        getattr(sample, name) for kind, name in _ARRAYS.items() if isinstance(sample, kind)
    )
    if not isinstance(array, _Deferred):
        return sample
    return cast(S, replace(array.decode(), stamp=sample.stamp))
