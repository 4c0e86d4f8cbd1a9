"""The rig: the antenna array, the tags, the wheels and the devices, as `rig.yaml` describes them."""

from pydantic import Field, PositiveFloat

from rover.common.devices import Devices
from rover.common.settings import Settings

# The paper's triangle: 26 mm sides, half a wavelength at 5.8 GHz.
TRIANGLE = ((0.013, -0.0075), (-0.013, -0.0075), (0.0, 0.015))


class AntennaArray(Settings):
    antennas: tuple[tuple[float, float], ...] = TRIANGLE
    position: tuple[float, float] = (0.0, 0.0)
    height: float = 0.35
    phase_offsets: dict[int, tuple[float, ...]] = Field(default_factory=dict)


class Exciter(Settings):
    channel: int = 165


class Tag(Settings):
    channel: int


class OdometryNoise(Settings):
    distance_noise: PositiveFloat = 0.012
    heading_noise: PositiveFloat = 0.015
    turn_noise: PositiveFloat = 0.08


class ImuRig(Settings):
    """The defaults suit a MicroStrain GX4."""

    gyro_noise: PositiveFloat = 1e-4  # rad/s/sqrt(Hz)
    accel_noise: PositiveFloat = 1e-3  # m/s^2/sqrt(Hz)
    gyro_bias: PositiveFloat = 5e-3  # rad/s at power-on, one sigma
    accel_bias: PositiveFloat = 0.05  # m/s^2 at power-on, one sigma
    mounting: tuple[float, float, float] = (0.0, 0.0, 0.0)  # roll, pitch, yaw in the body frame
    hard_iron: tuple[float, float, float] = (0.0, 0.0, 0.0)  # microtesla, body frame
    soft_iron: tuple[tuple[float, float, float], ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


class Rig(Settings):
    array: AntennaArray = AntennaArray()
    exciter: Exciter = Exciter()
    tags: dict[str, Tag] = Field(default_factory=dict)
    odometry: OdometryNoise = OdometryNoise()
    imu: ImuRig = ImuRig()
    devices: Devices = Devices()

    def tag_on(self, channel: int) -> str | None:
        """The tag that a channel belongs to. With no tags listed, each channel names its own."""
        if not self.tags:
            return None if channel == self.exciter.channel else f"ch{channel}"
        return next((name for name, tag in self.tags.items() if tag.channel == channel), None)
