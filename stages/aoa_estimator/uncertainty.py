"""How far to trust one visit's bearing."""

import math

import numpy as np

from rover.common.frames import Array
from rover.stages.aoa_estimator.steering import BEARINGS

_SQUARED_TURNS = np.tile(np.fft.ifftshift(BEARINGS) ** 2, 2).astype(np.float32)
_GRID_VARIANCE = (BEARINGS[1] - BEARINGS[0]) ** 2 / 12
FLOOR, EDGE, WHOLE, TAIL = 0.003, 0.1, 0.05, 3


def bearing_sigma(edge_fit: Array, whole_fit: Array, visible: Array, index: int) -> float:
    """The root mean square distance from BEARINGS[index] of the bearings that the visit allows."""
    best = edge_fit.max()
    scale = FLOOR + EDGE * (1 - best) + WHOLE * (1 - whole_fit.item(index))
    weights = visible * (scale / (scale + best - edge_fit)) ** TAIL
    squares = _SQUARED_TURNS[len(BEARINGS) - index :][: len(BEARINGS)]
    return math.sqrt(weights @ squares / weights.sum() + _GRID_VARIANCE)
