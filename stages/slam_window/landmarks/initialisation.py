"""Landmark initialisation: the place that best explains one tag's bearings, along a path held fixed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....common.geometry import Array, long_sigma
from ..factors.observation import BearingFactor, Guess

CELL = 0.3  # m near the path
REACH = 0.3 * np.cumsum(1.25 ** np.arange(1, 12))  # m beyond the path, in widening cells
FAR_REACH = np.array([0.3, 0.7, 1.2, 2, 3, 4.5, 7, 12, 25, 80])
MARGIN = 8.0  # nats by which the winner must lead
CONVERGED = 0.005  # m or rad
APART = 0.5  # m; nearer rivals are the same answer
LEAST_OBSERVATIONS = 6
LEAST_BASELINE = 0.3  # m


class Rules(NamedTuple):
    most: int  # observations; more are thinned out
    widest: float  # the winner's standard deviation, as a share of its range
    parallax: float  # as a share of what the bearing factor asks


LIVE = Rules(120, 0.15, 1.0)
FINAL = Rules(400, 0.25, 0.5)  # the path is at its best, and no better chance will come


@dataclass(frozen=True, slots=True)
class Verdict:
    """A clear winner, or else the reason that there is none."""

    winner: Guess | None
    reason: str = ""


def grid(poses: Array, most: int = 80, far: bool = False) -> Array:
    """Places to try: `most` along each axis of the path, and then beyond it."""
    reach = FAR_REACH if far else REACH

    def axis(low: float, high: float) -> Array:
        count = min(int((high - low) / CELL) + 2, most)
        inside = low + np.arange(count) * ((high - low) / (count - 1))
        return np.concatenate([low - reach[::-1], inside, high + reach])

    x, y = map(axis, poses[:, :2].min(axis=0).tolist(), poses[:, :2].max(axis=0).tolist())
    cells = np.empty((len(x), len(y), 2))
    cells[:, :, 0], cells[:, :, 1] = x[:, None], y
    return cells


def parallax(poses: Array, place: Array, weights: Array) -> float:
    """The spread of the lines along which a place was seen, in rad. Opposite sides of one line add none."""
    ray = place[:2] - poses[:, :2]
    lines = np.exp(2j * np.arctan2(ray[:, 1], ray[:, 0]))
    return float(np.sqrt(max(1 - abs(lines.dot(weights) / weights.sum()), 0) / 2))


def thin(weights: Array, most: int) -> Array:
    """Indices drawn evenly by weight, so that a long spin does not outweigh a short drive."""
    running = np.cumsum(weights)
    return np.unique(running.searchsorted((np.arange(most) + 0.5) * running[-1] / most))


def refine(
    factor: BearingFactor, observations: Array, poses: Array, guesses: list[Guess]
) -> tuple[Array, ...]:
    """Gauss-Newton on all guesses at once. Returns their landmarks, costs and Hessians."""
    count, each = len(guesses), len(observations)
    landmarks, mean = np.array([g.landmark for g in guesses]), np.array([g.mean for g in guesses])
    information = np.array([g.sigma for g in guesses]) ** -2.0
    again = np.arange(count * each) % each
    observations, poses = observations.take(again), poses.take(again, axis=0)
    step, prior = np.zeros_like(landmarks), information[:, None] * np.eye(factor.size)
    for _ in range(6):
        landmarks -= step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / APART, 1)
        linearised = factor.linearise(observations, poses, landmarks.repeat(each, axis=0))
        jacobian = linearised.by_landmark.reshape(count, -1, factor.size)
        hessian = jacobian.transpose(0, 2, 1) @ jacobian + prior
        gradient = (linearised.residual.reshape(count, 1, -1) @ jacobian)[:, 0]
        step = np.linalg.solve(hessian, (gradient + information * (landmarks - mean))[..., None])[..., 0]
        if abs(step).max() < CONVERGED:
            break
    cost = linearised.cost.reshape(count, each).sum(axis=1) + [g.penalty for g in guesses]
    return landmarks, cost + (information * (landmarks - mean) ** 2).sum(axis=1) / 2, hessian


def initialise(
    factor: BearingFactor,
    observations: Array,
    poses: Array,
    shared: Array | None,
    rules: Rules = LIVE,
    incumbent: Guess | None = None,
) -> Verdict:
    """An `incumbent` is the place that the tag has, which competes with the rest."""
    if len(observations) < LEAST_OBSERVATIONS or np.hypot(*np.ptp(poses[:, :2], axis=0)) < LEAST_BASELINE:
        return Verdict(None, "no parallax")
    if len(observations) > rules.most:
        total, chosen = observations["weight"].sum(), thin(observations["weight"], rules.most)
        observations, poses = observations[chosen], poses[chosen]
        observations["weight"] = min(total / len(chosen), 1.0)
    observations = factor.loosen(observations)

    guesses = factor.guesses(observations, poses, grid(poses), shared) + ([incumbent] if incumbent else [])
    landmarks, cost, hessian = refine(factor, observations, poses, guesses)
    best = int(cost.argmin())
    place, weights = landmarks[best], observations["weight"]
    sigma = long_sigma(np.linalg.inv(hessian[best]))
    distance = np.hypot(*(place[:2] - poses[:, :2]).T).dot(weights) / weights.sum()
    if parallax(poses, place, weights) < rules.parallax * factor.parallax or sigma > rules.widest * distance:
        return Verdict(None, "no parallax")
    rivals = np.hypot(*(landmarks[:, :2] - place[:2]).T) > max(APART, 3 * sigma)
    agreement = factor.agreement(observations, poses, place[None].repeat(len(poses), axis=0))
    # Chance agreement shrinks with the root of the count; four times that is not chance.
    needed = min(0.5, max(0.15, 2.2 / np.sqrt(len(poses))))
    if (cost[rivals] < cost[best] + MARGIN).any() or agreement.dot(weights) < needed * weights.sum():
        return Verdict(None, "ambiguous")
    return Verdict(replace(guesses[best], landmark=place, mean=np.r_[place[:2], guesses[best].mean[2:]]))
