"""Judge how far the magnetic field can be trusted, from what heading cannot change about it."""

import math
from dataclasses import dataclass

MEMORY = 30.0  # s over which the field's unevenness is averaged
OUTLIER = 0.12  # of the field's strength; further from an even field is a magnet or a steel frame
ADOPT_AFTER = 20.0  # s for which a different field must hold before it becomes the usual one
DOUBT, DOUBT_TIME = 0.25, 10.0  # rad, s: a field is taken to be this uneven until it has been watched


@dataclass
class FieldMonitor:
    """Follows the horizontal and vertical strength of the field, in any unit.

    A disturbance is as likely to turn the field as to stretch or tilt it, so the scatter of these two
    measures the error in its direction, which cannot be seen.
    """

    horizontal: float = 0.0
    vertical: float = 0.0
    scatter: float = 0.0  # mean square, along one axis
    age: float = 0.0
    rejected: tuple[float, float] = (0.0, 0.0)  # the first field of a run of rejected ones
    rejected_for: float = 0.0

    def direction_variance(self, horizontal: float, vertical: float, dt: float) -> float | None:
        """How far, in rad^2, this field may be turned from the usual one; None if it is of no use."""
        if horizontal <= 0.05 * abs(vertical):
            return None
        if self.age == 0:
            self.horizontal, self.vertical = horizontal, vertical
        self.age += dt
        gain = dt / min(self.age, max(MEMORY, dt))
        square = math.dist((horizontal, vertical), (self.horizontal, self.vertical)) ** 2 / 2
        tolerated = (OUTLIER * math.hypot(self.horizontal, self.vertical)) ** 2 / 2 + 9 * self.scatter
        if square > tolerated:
            # A field that wanders is uneven, and must widen the tolerance. One that jumped and stays is not.
            self.rejected = self.rejected if self.rejected_for else (horizontal, vertical)
            self.rejected_for += dt
            wander = math.dist((horizontal, vertical), self.rejected) ** 2 / 2
            self.scatter += gain * (min(wander, tolerated) - self.scatter)
            return None
        self.rejected_for = 0.0
        self.horizontal += gain * (horizontal - self.horizontal)
        self.vertical += gain * (vertical - self.vertical)
        self.scatter += gain * (square - self.scatter)
        doubt = DOUBT**2 * math.exp(-self.age / DOUBT_TIME)
        return max(square, self.scatter) / self.horizontal**2 + doubt

    @property
    def is_stale(self) -> bool:
        """Whether the usual field has been gone so long that it should be learned anew."""
        return self.rejected_for > ADOPT_AFTER
