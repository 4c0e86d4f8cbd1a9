"""The rig's `devices` section: where the hardware is plugged in."""

import re
from ipaddress import IPv4Address
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator, model_validator

from ..settings import Settings

FACTORY_BAUD = 115200  # of the Create 2 and of the MicroStrain alike
NEXMON_PORT = 5500


class SerialPort(Settings):
    """A serial device. `robot: /dev/ttyUSB0` is short for `robot: {port: /dev/ttyUSB0}`."""

    port: str = Field(min_length=1)
    baud: int = Field(default=FACTORY_BAUD, ge=300, le=4_000_000)

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"port": value} if isinstance(value, str) else value


def _topic(name: str) -> str:
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError(f"'{name}' is no ROS topic. Give it as `ros2 topic list` shows it, such as /odom")
    return "/" + name.removeprefix("/")


Topic = Annotated[str, Field(max_length=240), AfterValidator(_topic)]


class RosTopic(Settings):
    """A sensor in ROS 2, such as `imu: {ros: /imu}`."""

    ros: Topic
    domain: int | None = Field(default=None, ge=0, le=232)  # by default ROS_DOMAIN_ID
    localhost: bool = False  # look for it on this computer only

    def beside(self, name: str) -> str:
        """A topic in the same namespace, so that no default can reach another robot."""
        return f"{self.ros.rpartition('/')[0]}/{name}"


class RosRobot(RosTopic):
    """`ros` is its odometry. Topics that are left out have their usual names, beside that."""

    cmd_vel: Topic | None = None
    battery: Topic | None = None
    hazards: Topic | None = None
    tf: Topic | None = "/tf"  # for map -> odom; null where another node gives that

    @property
    def commands(self) -> str:
        return self.cmd_vel or self.beside("cmd_vel")


def _kind(device: Any) -> str:
    in_ros = isinstance(device, RosTopic) or (isinstance(device, dict) and "ros" in device)
    return "in ROS" if in_ros else "on a port"


_OnAPort = Annotated[SerialPort, Tag("on a port")]


class Card(Settings):
    """The radio: an Intel 5300, any whose capture is a `file`, or a router to `listen` to.

    `card: wlan0` is short for `card: {interface: wlan0}`.
    """

    interface: str | None = Field(default=None, min_length=1)  # to tune; or the only one to listen on
    channel: int | None = Field(default=None, ge=1, le=165)  # stay on this one, instead of hopping
    group: int = Field(default=26, ge=1, le=2**31 - 1)  # of the CSI Tool's netlink connector
    file: str | None = Field(default=None, min_length=1)  # a growing capture or a pipe, in place of netlink
    listen: str | None = None  # ADDRESS:PORT for a Nexmon router's datagrams
    emulator: str | None = Field(default=None, min_length=1)  # the folder of an emulated card's sockets

    @model_validator(mode="before")
    @classmethod
    def _from_interface(cls, value: Any) -> Any:
        return {"interface": value} if isinstance(value, str) else value

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, text: str | None) -> str | None:
        if text is None:
            return None
        host, _, port = text.partition(":")
        try:
            if 0 < int(port or NEXMON_PORT) < 2**16:
                return f"{IPv4Address(host)}:{int(port or NEXMON_PORT)}"
        except ValueError:
            pass
        raise ValueError("give an IPv4 address and a port. A router's broadcasts go to 255.255.255.255:5500")

    @model_validator(mode="after")
    def _names_a_source(self) -> "Card":
        if not (self.interface or self.file or self.listen or self.emulator):
            raise ValueError(
                "name the card's `interface`, the `file` that its CSI is written to, or where to `listen`"
            )
        if self.listen and (self.file or self.channel):
            raise ValueError("`listen` takes no `file`, nor a `channel`: the router says which it is on")
        return self

    @property
    def tunable(self) -> bool:
        """Whether Rover sets its channel."""
        return bool(self.interface or self.emulator) and not self.listen

    @property
    def direct(self) -> bool:
        """Whether each record comes straight from the card's driver."""
        return not (self.file or self.listen)


class Devices(Settings):
    """With no device named, `rover run` emulates them all. Otherwise it uses those named and no others."""

    card: Card | None = None
    imu: Annotated[_OnAPort | Annotated[RosTopic, Tag("in ROS")], Discriminator(_kind)] | None = None
    robot: Annotated[_OnAPort | Annotated[RosRobot, Tag("in ROS")], Discriminator(_kind)] | None = None

    @property
    def sensors(self) -> frozenset[str]:
        """The streams that these devices give."""
        named = {"csi": self.card, "imu": self.imu, "odometry": self.robot}
        return frozenset(sensor for sensor, device in named.items() if device)
