"""Where the robot is to drive, and how briskly."""

from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, model_validator

from rover.common import settings

Waypoint = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]  # x, y and seconds to wait there


class Settings(settings.Settings):
    route: Literal["none", "rectangle", "waypoints", "spin", "tag"] = "none"
    rectangle: tuple[PositiveFloat, PositiveFloat] = (7.0, 3.5)  # m ahead of the start and to its left
    laps: int = Field(default=1, ge=1, le=1000)  # of the rectangle or the waypoints
    waypoints: tuple[Waypoint, ...] = Field(default=(), max_length=1000)
    turns: float = Field(default=2.0, ge=-100, le=100)  # of a spin, counter-clockwise
    tag: str | None = Field(default=None, coerce_numbers_to_str=True)
    standoff: float = Field(default=0.5, ge=0.2)  # m from the robot's centre to the tag
    settle: float = Field(default=3.0, ge=0)  # s at rest first, in which the estimator learns the biases
    speed: float = Field(default=0.3, ge=0.05, le=0.5)  # m/s
    acceleration: float = Field(default=0.3, ge=0.05, le=2.0)  # m/s^2

    @model_validator(mode="before")
    @classmethod
    def _null_route(cls, data: Any) -> Any:
        return data | {"route": "none"} if isinstance(data, dict) and data.get("route", "") is None else data

    @model_validator(mode="after")
    def _route_is_complete(self) -> "Settings":
        if self.route == "waypoints" and not self.waypoints:
            raise ValueError("the route needs `waypoints`, such as [[2, 0], [2, 1, 5]]: x, y and a pause")
        if self.route == "tag" and not self.tag:
            raise ValueError("the route needs `tag`, the name of the tag to drive up to")
        if any(point[2:] < (0,) for point in self.waypoints if len(point) == 3):
            raise ValueError("the pause at a waypoint cannot be negative")
        return self
