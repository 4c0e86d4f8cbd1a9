"""A Create 2, a MicroStrain IMU and an Intel 5300, emulated byte for byte in one simulated room."""

from rover.tools.emulators.emulation import Emulation
from rover.tools.emulators.faults import FAULTS

__all__ = ["FAULTS", "Emulation"]
