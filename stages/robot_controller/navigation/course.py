"""What the pilot asks of a route, and which kind serves the settings."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Protocol

from ....common.errors import RoverError
from ....common.mapfile import read_floor
from ....common.messages import Floor, Pose, TagMap
from ....common.rig import Rig
from ..base import Hazards
from ..settings import Settings
from .legs import Place, Velocity
from .route import Route


class Course(Protocol):
    velocity: Velocity  # as last commanded
    finished: bool
    ending: str  # what to tell the user then

    def step(self, here: Place, dt: float) -> Velocity: ...
    def halt(self) -> Velocity: ...  # the next step accelerates from rest
    def feel(self, reading: Hazards, here: Place | None) -> Hazards: ...  # less what it deals with itself
    def try_to_free(self, here: Place) -> bool: ...  # whether it has an answer to making no progress
    def locate(self, pose: Pose) -> None: ...
    def see(self, tags: TagMap) -> None: ...
    def send_to(self, tag: str) -> None: ...  # the user's wish, which it may ignore
    def carry(self, before: Place, after: Place) -> None: ...  # the pose has changed frames
    def restart_leg(self) -> None: ...  # the robot has been moved
    def picture(self, t: float) -> Floor | None: ...
    def progress(self) -> dict[str, Any]: ...  # for a checkpoint
    def resume(self, progress: dict[str, Any]) -> None: ...


def course_for(settings: Settings, rig: Rig, sensors: Collection[str], feels: bool) -> Course:
    """`feels` is whether the base has a bumper."""
    if settings.route == "explore" and not feels:
        raise RoverError(
            "The route 'explore' needs a robot that reports contact, and this one does not. "
            "Clear a way, and give it as a rectangle or as waypoints."
        )
    if settings.route == "explore" or (settings.route in ("tag", "waypoints") and settings.detours and feels):
        from .mission import Mission  # much of scipy comes with it, which would slow every other start

        saved = read_floor(Path(settings.map)) if settings.map else None
        return Mission(settings, list(rig.tags), "odometry" in sensors, saved)
    return Route(settings)
