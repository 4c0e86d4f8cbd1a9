"""How far a tag's place can be believed. Errors of bearings last for metres, so their count says little."""

from collections.abc import Iterable
from statistics import median

import numpy as np

from ....common.geometry import Array
from ..factors.observation import BearingFactor

STRETCH, STRETCH_SHARE = 1.0, 0.3  # m of floor over which errors are alike, or this share of a longer range
STRETCH_SECONDS, LEAST_WEIGHT = 10.0, 12.0  # and how many bearings' worth a stretch needs to be judged
SURE = 0.55  # the mean agreement of a tag in sight is above this
ECHO_BIAS = 0.15  # rad for each unit of agreement that is missing
# A blocked tag by a wall is no louder than its image, and seems to lie between the two from any distance.
# From close by, the bearings agree with its true place and not with such a phantom.
IMAGE_BIAS, BLOCKED = 0.11, (0.5, 0.58)  # m, and the agreements between which that doubt fades
PLENTY, FLATTERY = 130, 0.05  # bearings, and the agreement that half as many gain by the fit alone
CLOSE, CLOSE_BEARINGS, SUSPECT = 1.2, 15, (0.56, 0.62)  # m, how many can tell, and BLOCKED where they can
CLOSE_BIAS = (0.2, 0.6, 0.85), (0.24, 0.12, 0.0)  # their agreements, and the metres of doubt for each
# Mean misfits. Fixed tags in simulated rooms, blocked ones too, have 0.35 at most.
POOR, HOPELESS, OUTCAST = 0.15, 0.7, 1.5
# Echoes change within APART m, so a fixed tag's residuals then correlate by under 0.3, and those of a sender
# that walks about by over 0.5.
APART, PERSISTENT = 0.15, 0.42


def scatter(factor: BearingFactor, observations: Array, poses: Array, landmark: Array, prior: Array) -> Array:
    """The covariance of x and y that the graph leaves out, by how the stretches of the drive disagree.

    It is the excess of a cluster-robust ("sandwich") covariance over the plain one. A stretch is a patch of
    floor, since an echo misleads alike on every lap. `prior` is the information on each parameter.
    """
    linearised = factor.linearise(observations, poses, landmarks := landmark[None].repeat(len(poses), 0))
    jacobian = linearised.by_landmark
    plain = np.linalg.inv(np.einsum("nri,nrj->ij", jacobian, jacobian) + np.diag(prior))
    ranges = np.hypot(*(poses[:, :2] - landmark[:2]).T)
    distance = median(ranges.tolist())
    size = max(STRETCH, STRETCH_SHARE * distance)
    patch = np.floor(poses[:, 0] / size) * 2**24 + np.floor(poses[:, 1] / size)
    within = np.array(sorted(set(patch.tolist())))[:, None] == patch
    pulls = within.dot(np.einsum("nri,nr->ni", jacobian, linearised.residual))
    moves = (pulls - pulls.sum(axis=0) / len(pulls)).dot(plain[:, :2])
    excess, axes = np.linalg.eigh(factor.caution * moves.T @ moves - plain[:2, :2])
    # Where echoes outweigh the direct wave, they can mislead from every side alike.
    agreement = factor.agreement(observations, poses, landmarks)
    echo = max(ECHO_BIAS * distance * (SURE - agreement.mean()), _image_bias(agreement, ranges))
    return axes * (excess.clip(0) + echo**2) @ axes.T


def _image_bias(agreement: Array, ranges: Array) -> float:
    if len(close := agreement[ranges < CLOSE]) < CLOSE_BEARINGS:
        # A fit to few bearings flatters them, and they have seen the tag from few places.
        few = min(max(PLENTY / len(agreement) - 1, 0.0), 1.0)
        return float(np.interp(agreement.mean() - FLATTERY * few, BLOCKED, (IMAGE_BIAS * (1 + few / 2), 0.0)))
    return float(np.interp(agreement.mean(), SUSPECT, (1.0, 0.0)) * np.interp(close.mean(), *CLOSE_BIAS))


def misfit(factor: BearingFactor, observations: Array, poses: Array, landmarks: Array) -> float:
    landmarks, weights = np.broadcast_to(landmarks, (len(poses), factor.size)), observations["weight"]
    return float(factor.misfit(observations, poses, landmarks).dot(weights) / weights.sum())


def astray(agreement: Array, observations: Array) -> bool:
    """Whether the bearings of some stretch agree less than half as well as those of the whole drive."""
    stretch = ((observations["t"] - observations["t"].min(initial=np.inf)) // STRETCH_SECONDS).astype(int)
    weights, sums = (np.bincount(stretch, observations["weight"] * each) for each in (1, agreement))
    return bool(((weights > LEAST_WEIGHT) & (sums * weights.sum() < weights * sums.sum() / 2)).any())


def fits(
    factor: BearingFactor, observations: Array, poses: Array, landmarks: Array, others: Iterable[float]
) -> bool:
    """Whether a fixed tag could give these bearings. `others` are the misfits of the drive's other tags."""
    own = misfit(factor, observations, poses, landmarks)
    if not POOR <= own < HOPELESS or not (others := list(others)) or own < OUTCAST * median(others):
        return own < HOPELESS
    residual = factor.linearise(
        observations, poses, np.broadcast_to(landmarks, (len(poses), factor.size))
    ).residual
    driven = np.r_[0, np.cumsum(np.hypot(*np.diff(poses[:, :2], axis=0).T))]
    later = driven.searchsorted(driven + APART)
    first, second = residual[later < len(poses)], residual[later[later < len(poses)]]
    return bool((first * second).sum() <= PERSISTENT * np.linalg.norm(first) * np.linalg.norm(second))
