"""Motion between two states as one linear Gaussian factor, and how to join two of them (eq. 11 to 14).

residual = (step, extras at the end) - gain @ regressors, beside the pseudo-measurements

A state is a pose and some extras (speed, tilt, biases). In the body frame the IMU and the wheels are linear
in the `regressors`: the extras at the start, the calibration, and a constant 1. So any number of samples
collapses into three matrices, which never need integrating again when the estimate of a bias changes.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ....common.geometry import Array
from ..state import POSE

# After a very long drift, rounding can swamp what little fixes the position. Each is tried in turn.
DAMPING = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)


@dataclass(frozen=True, slots=True)
class Motion:
    """(step, extras at the end) is `gain @ regressors` with `covariance`."""

    gain: Array
    covariance: Array
    pseudo: Array  # pseudo-measurements: `pseudo @ regressors` is zero, with unit noise


@functools.cache
def identity(size: int) -> Array:
    """Shared between callers, so copy it before changing it."""
    return np.eye(size)


def cholesky(matrix: Array) -> Array:
    for damping in DAMPING:
        factor, failed = lapack.dpotrf(
            matrix + np.diag(damping * matrix.diagonal()) if damping else matrix, lower=1
        )
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the matrix is not positive definite")


def whiten(factor: Array, rows: Array) -> Array:
    return lapack.dtrtrs(factor, rows, lower=1)[0] if len(rows) else rows


def condition(pseudo: list[Array], outcome: list[Array] | Array, regressors: int) -> Motion:
    """A motion from models linear in the regressors and then unit noises. Each of `pseudo` came out zero."""
    count, rows = len(pseudo), np.array([*pseudo, *outcome]) if pseudo else np.asarray(outcome)
    noise = rows[:, regressors:].copy()
    if not count:
        return Motion(rows[:, :regressors], noise.dot(noise.T), rows[:0, :regressors])
    factor = cholesky(noise.dot(noise.T))
    white = whiten(factor[:count, :count], rows[:count, :regressors])
    gain, remainder = rows[count:, :regressors] - factor[count:, :count].dot(white), factor[count:, count:]
    return Motion(gain, remainder.dot(remainder.T), white)


def concatenate(first: Motion, second: Motion, turn: float, step: Array) -> Motion:
    """One motion after the other, with the state between them marginalized.

    Only joining the two steps is inexact: that is linearised at the first's `turn` and the second's `step`.
    """
    extras = len(first.gain) - POSE
    gain, covariance, pseudo = first.gain, first.covariance, first.pseudo
    if len(second.pseudo):
        on_extras = second.pseudo[:, :extras]
        rows = on_extras.dot(gain[POSE:])
        rows[:, extras:] += second.pseudo[:, extras:]
        cross = on_extras.dot(covariance[POSE:])
        factor = cholesky(cross[:, POSE:].dot(on_extras.T) + identity(len(rows)))
        rows, cross = whiten(factor, rows), whiten(factor, cross)
        gain, covariance = gain - cross.T.dot(rows), covariance - cross.T.dot(cross)
        pseudo = np.concatenate([pseudo, rows])
        if len(pseudo) > 4 * pseudo.shape[1]:
            pseudo = np.asarray(np.linalg.qr(pseudo, mode="r"))

    rotation, transition = pose_jacobians(turn, step, len(gain))
    added = rotation.dot(second.gain)
    transition[:, POSE:] = added[:, :extras]
    gain = transition.dot(gain)
    added[:, :extras] = 0
    gain += added
    gain[0, -1] -= transition[0, 2] * turn
    gain[1, -1] -= transition[1, 2] * turn
    return Motion(gain, carried(transition, covariance) + carried(rotation, second.covariance), pseudo)


def carried(jacobian: Array, covariance: Array) -> Array:
    """The covariance after a linear map. On matrices as small as a step's, `dot` is twice as quick as `@`."""
    return jacobian.dot(covariance).dot(jacobian.T)


def pose_jacobians(heading: float, step: Array, size: int) -> tuple[Array, Array]:
    """Of a state reached by `step` from a pose with `heading`: by (step, extras), and by that pose."""
    cos, sin = math.cos(heading), math.sin(heading)
    rotation, by_pose = identity(size).copy(), np.zeros((size, size))
    rotation[0, 0], rotation[0, 1], rotation[1, 0], rotation[1, 1] = cos, -sin, sin, cos
    by_pose[0, 0] = by_pose[1, 1] = by_pose[2, 2] = 1
    forward, left = step[:2].tolist()
    by_pose[0, 2], by_pose[1, 2] = -sin * forward - cos * left, cos * forward - sin * left
    return rotation, by_pose


def information(motion: Motion) -> Array:
    """The matrix of the motion's cost, a quadratic form in (step, extras at the end, regressors)."""
    size = len(motion.gain)
    rows = whiten(cholesky(motion.covariance), np.concatenate([identity(size), -motion.gain], axis=1))
    matrix = rows.T.dot(rows)
    matrix[size:, size:] += motion.pseudo.T.dot(motion.pseudo)
    return matrix
