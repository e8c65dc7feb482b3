"""The settings that only feature_node has."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class FeatureTopics(Settings):
    """feature_node's debug outputs. Each is computed only while someone subscribes."""

    debug_image_topic: str = setting(
        "debug_image", "The working image, with matched and rejected landmarks drawn on it."
    )
    landmarks_topic: str = setting(
        "landmarks", "The map's landmarks as a cloud, in the camera's frame."
    )
