"""The imu_filter stage: samples from the IMU or a log, and the attitude that follows from them."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from pydantic import Field

from ...common import settings
from ...common.errors import RoverError
from ...common.geometry import Array
from ...common.hardware.devices import RosTopic, SerialPort
from ...common.hardware.ports import Port
from ...common.log import Log
from ...common.log.batches import batches
from ...common.log.screening import IMU, Screen
from ...common.messages import Attitude, Imu
from ...common.node import Node
from .driver import ImuDriver
from .ekf import AttitudeFilter

if TYPE_CHECKING:
    from .ros_driver import RosImu

Driver: TypeAlias = "ImuDriver | RosImu"

DEVICE_DRIVER = True
POLL = 0.02
GATHER = 0.015  # s for which samples are collected, since each message wakes several processes
CHECKPOINT_EVERY = 0.5


class Settings(settings.Settings):
    rate: float = Field(default=100.0, ge=10, le=1000)  # Hz to ask of the device


def main(node: Node) -> None:
    if "imu" not in (node.log or node).sensors:
        return
    if node.log:
        replay(node, node.log)
    elif node.rig.devices.imu:
        run_live(node, node.rig.devices.imu)


def replay(node: Node, log: Log) -> None:
    attitude = AttitudeFilter(node.rig.imu)
    for rows in batches(log.imu(), node.batch):
        if node.stopping:
            return
        publish(node, attitude, rows)


def publish(node: Node, attitude: AttitudeFilter, rows: Array) -> None:
    t = float(rows[-1, 0])
    node.publish("imu", Imu(t, rows))
    node.publish("attitude", Attitude(t, attitude.update(rows)))


def driver_for(node: Node, device: SerialPort | RosTopic) -> Driver:
    if isinstance(device, SerialPort):
        return ImuDriver(Port("imu", device), node.rig.imu.mounting, node.settings.rate, node.now)
    from .ros_driver import RosImu  # an optional extra

    return RosImu(device, node.rig.imu.mounting, node.now)


def run_live(node: Node, device: SerialPort | RosTopic) -> None:
    imu = driver_for(node, device)
    try:
        if not node.restarts:  # after a restart, a missing device is waited for like an unplugged one
            connect(node, imu)
        node.ready()
        imu.poll(0)  # what piled up while the other stages started
        stream(node, imu)
    finally:
        imu.close()


def connect(node: Node, imu: Driver) -> None:
    imu.open()
    while not node.stopping and not len(imu.poll(POLL)):
        if imu.trouble:
            raise RoverError(imu.trouble)


def stream(node: Node, imu: Driver) -> None:
    attitude, screen = AttitudeFilter(node.rig.imu), Screen(IMU)
    if node.restored:
        attitude.restore(node.restored.state)
    saved = node.now()
    while not node.stopping:
        due, blocks = node.now() + GATHER, [imu.poll(POLL)]
        while node.now() < due:
            blocks.append(imu.poll(POLL))
        rows = np.concatenate(blocks)
        with node.together():
            if len(rows) and len(rows := screen.take(rows, node.now())):
                publish(node, attitude, rows)
            complete = screen.complete(imu.complete)
            node.advance("imu", complete)
            node.advance("attitude", complete)
        node.problem("imu", imu.trouble)
        for counts in (imu.counts, screen.counts):
            while counts:
                node.count(*counts.popitem())
        if node.now() - saved > CHECKPOINT_EVERY:
            node.checkpoint(attitude.state())
            saved = node.now()
