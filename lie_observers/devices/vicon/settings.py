"""Where motion capture comes from, and how its numbers are read."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address

from lie_observers.errors import SettingError
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class ListenSettings(Settings):
    """Where Tracker's datagrams are received."""

    bind_address: str = setting(
        "0.0.0.0",
        "This machine's address on which to receive Tracker's UDP stream. 0.0.0.0 means all of "
        "them, and hears broadcasts too.",
    )
    port: int = setting(51001, "The port of Tracker's UDP object stream.", low=1, high=65535)


@dataclass(frozen=True)
class ViconSettings(Settings):
    """The source of the poses."""

    prefix = "vicon."

    hostname: str = setting(
        "", "The Vicon PC, as host or host:port, to use DataStream. Empty means the UDP stream."
    )
    sender: str = setting(
        "", "The only IPv4 address from which datagrams are taken. Empty means any."
    )
    rate: float = setting(
        0.0,
        "Tracker's frame rate, for the UDP stream's stamps. 0 estimates it.",
        unit="Hz",
        low=0.0,
        high=10_000.0,
    )
    rotation: str = setting(
        "euler_xyz",
        "What a datagram's three angles mean: euler_xyz is Rx Ry Rz, euler_zyx is Rz Ry Rx, and "
        "helical is a rotation vector.",
        choices=("euler_xyz", "euler_zyx", "helical"),
    )
    max_objects: int = setting(
        64, "The most objects to publish. Further ones are left out.", low=1, high=1000
    )
    frame: str = setting("vicon", "The name of the motion-capture world's frame.")
    listen: ListenSettings = field(default_factory=ListenSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            IPv4Address(self.sender or "0.0.0.0")
        except ValueError:
            raise SettingError(
                f"vicon.sender is {self.sender!r}. Give it the Vicon PC's IPv4 address in digits."
            ) from None
        if 0.0 < self.rate < 1.0:
            raise SettingError(f"vicon.rate is {self.rate:g}. Give it frames a second, or 0.")
        if not self.frame:
            raise SettingError("vicon.frame is empty. Give it a frame's name, such as vicon.")
