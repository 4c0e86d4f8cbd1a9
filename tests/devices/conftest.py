from contextlib import ExitStack

import pytest

from rover.tools.emulators import Emulation


@pytest.fixture
def emulate():
    """`emulate("robot", faults=[...])` starts those devices for the length of the test."""
    with ExitStack() as stack:

        def start(*devices, faults=(), rig=None):
            return stack.enter_context(Emulation(rig, faults, devices=devices))

        yield start
