"""The rig's `devices` section: where the hardware is plugged in."""

from rover.common.settings import Settings


class Devices(Settings):
    """With no device named, `rover run` emulates them all."""
