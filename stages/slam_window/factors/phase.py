"""A bearing as phases between antennas, so that the smoother settles false lobes, flips and offsets.

It takes the paper's signal model (eq. 3) into the graph. For each pair of antennas,

residual = measured phase - (wavenumber baseline . direction + offset + flip)

and the cost is -log sum over flips of P(flip) (level - sum over pairs of |coherence| cos residual) ^ -TAIL.
A landmark is x, y and height over the array in m, then its channel's offset of each port against the first.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ....common.geometry import Array, wrap
from ....common.messages import Bearing
from ....common.radio.channels import wavelength
from ....common.radio.directions import best_bearings
from ....common.rig import Rig
from .angle import ANGLE
from .observation import NEAREST, PLACE_SIGMA, BearingFactor, Guess, Linearised, peaks

PLACE, OFFSETS = slice(0, 3), slice(3, None)
FLIP_FLOOR = 0.04  # of the odds is spread evenly, so that no state is ever ruled out
MOST_FLIPS = 256  # joint states of all antennas
TAIL = 4.0  # the likelihood falls as the mismatch to this power; chosen on the simulated rooms
SPREAD = 0.05  # imbalance between antennas that is expected before any is seen
# Reweighting bounds the cost's curvature from above, and would make every covariance too small. This share
# of the bound puts some 95% of simulated tags inside their 95% ellipses (`rover bench seeds`).
CURVATURE = 0.6
HEIGHT, HEIGHT_SIGMA = 0.3, 0.45  # m over the array: from the floor to a shelf
LEVEL = 0.15  # m over the array, within which a tag counts as level with it
CALIBRATED_SIGMA, SHARED_SIGMA, UNKNOWN_SIGMA = 0.03, 0.1, 1.0  # rad: from the rig, another tag, or nowhere
STALE_PENALTY = 15.0  # nats by which the data must prefer other offsets to the known ones


class Waves(NamedTuple):
    """One tag's visits, for a model of more than one wave."""

    covariances: Array  # (visits, antennas, antennas), less the ports' offsets and gains
    antennas: Array  # (visits, antennas): east + j north, in rad per unit of direction
    unflips: Array  # (antennas squared, flip states): what takes each state off a covariance
    odds: Array  # of the flip states


@functools.cache
def pairs_of(antennas: int) -> tuple[Array, Array]:
    """The later and the earlier antenna of each pair: B-A, C-A, C-B and so on."""
    later, earlier = np.tril_indices(antennas, -1)
    return later, earlier


@functools.cache
def flips_of(antennas: int, states: int) -> tuple[Array, Array]:
    """For each joint state, the phase of each antenna and the factor that takes it off each pair."""
    steps = [(0, *reversed(step)) for step in itertools.product(range(states), repeat=antennas - 1)]
    phases, (later, earlier) = np.array(steps) * math.tau / states, pairs_of(antennas)
    undo = np.exp(-1j * (phases[:, later] - phases[:, earlier]))
    return phases, undo if states > 2 else undo.real


class PhaseFactor(BearingFactor):
    own = 3
    repeat_length = 0.08
    uses_slack = False
    caution = 3.0  # sound tags in simulated rooms scatter by a third of what the plain covariance says
    parallax = 0.2

    def __init__(self, rig: Rig, offsets: dict[int, tuple[float, ...]]) -> None:
        antennas = np.array(rig.array.antennas) @ [1, 1j]
        self._antennas, self._offsets = len(antennas), offsets
        later, earlier = pairs_of(len(antennas))
        self._baselines = antennas[later] - antennas[earlier]
        self._by_offset = (np.eye(len(antennas))[later] - np.eye(len(antennas))[earlier])[:, 1:]
        self.size = self.own + len(antennas) - 1
        self.fields = [*ANGLE, ("pairs", "c16", (len(later),)), ("level", "f8"), ("wavenumber", "f8")]
        self.fields.append(("powers", "f4", (len(antennas),)))  # of each antenna, on the scale of `pairs`
        self.flip_states = 1  # of one antenna: the most that any bearing has declared
        # By tag:
        self.channels = [tag.channel or 0 for tag in rig.tags.values()]
        self.spreads = [SPREAD] * len(self.channels)
        self.flip_odds = np.ones((len(self.channels), 1))

    def _enrol(self, tag: int, flip_states: int = 1) -> None:
        if flip_states > self.flip_states:
            self.flip_states, joint = flip_states, flip_states ** (self._antennas - 1)
            self.flip_odds = np.full((len(self.channels), joint), 1 / joint)
        if (new := tag + 1 - len(self.channels)) > 0:
            self.channels += [0] * new
            self.spreads += [SPREAD] * new
            even = 1 / self.flip_odds.shape[1]
            self.flip_odds = np.pad(self.flip_odds, ((0, new), (0, 0)), constant_values=even)

    def channel(self, tag: int) -> int | None:
        return self.channels[tag] or None if tag < len(self.channels) else None

    def evidence(self, bearing: Bearing, observation: Array) -> bool:
        if bearing.coherence is None or bearing.channel is None or not np.isfinite(bearing.coherence).all():
            return False
        coherence, ports = (
            np.zeros((self._antennas,) * 2, complex),
            min(len(bearing.coherence), self._antennas),
        )
        coherence[:ports, :ports] = bearing.coherence[:ports, :ports]
        live = np.count_nonzero(coherence.diagonal())
        if live < 2 or not 1 <= bearing.flip_states ** (self._antennas - 1) <= MOST_FLIPS:
            return False
        tag = int(observation["tag"][0])
        self._enrol(tag, bearing.flip_states)
        coherence *= 2 / live / coherence.trace().real
        pairs, observation["powers"] = coherence[pairs_of(self._antennas)], coherence.diagonal().real
        # One wave reaches all antennas equally strongly, so their imbalance measures the multipath
        # whatever the direction is.
        imbalance = max(1 - 1 / live - float(np.abs(pairs).sum()), 0.0)
        self.spreads[tag] += 0.05 * (imbalance - self.spreads[tag])
        self.channels[tag] = bearing.channel
        observation["angle"], observation["sigma"] = bearing.bearing, bearing.sigma
        observation["pairs"], observation["level"] = pairs, 1 - 1 / live + 0.01 + 1.5 * self.spreads[tag]
        observation["wavenumber"] = math.tau / wavelength(bearing.channel)
        return True

    # From here on the observations are along the last axis, where numpy is quickest.

    def _in_world(self, observations: Array, poses: Array) -> Array:
        """East + j north of each baseline, in rad per unit of direction."""
        return self._baselines[:, None] * (observations["wavenumber"] * np.exp(1j * poses[:, 2]))

    def _predict(self, observations: Array, poses: Array, landmarks: Array) -> tuple[Array, ...]:
        """Baselines in the world, unit rays, ranges, the phases that they give, and the unexplained pairs."""
        baselines, ray = self._in_world(observations, poses), landmarks.T[PLACE].copy()
        ray[:2] -= poses.T[:2]
        distance = np.sqrt(np.einsum("in,in->n", ray, ray) + NEAREST**2)
        ray /= distance
        phase = baselines.real * ray[0] + baselines.imag * ray[1]
        left = np.exp(-1j * (phase + self._by_offset.dot(landmarks.T[OFFSETS])))
        left *= observations["pairs"].T
        return baselines, ray, distance, phase, left

    def _mixture(self, observations: Array, left: Array) -> tuple[Array, Array]:
        """For each flip state, the mismatch and the joint likelihood."""
        undo = flips_of(self._antennas, self.flip_states)[1]
        mismatch = observations["level"] - undo.dot(left if self.flip_states > 2 else left.real).real
        return mismatch, mismatch**-TAIL * self.flip_odds.take(observations["tag"], axis=0).T

    def linearise(self, observations: Array, poses: Array, landmarks: Array) -> Linearised:
        baselines, ray, distance, phase, left = self._predict(observations, poses, landmarks)
        mismatch, likelihood = self._mixture(observations, left)
        total, weight = likelihood.sum(axis=0), observations["weight"]
        east, north = baselines.real, baselines.imag
        pull = likelihood / mismatch * (TAIL * weight / total)
        root = np.sqrt(CURVATURE * pull.sum(axis=0) * np.abs(left) + 1e-12)
        slope = (flips_of(self._antennas, self.flip_states)[1].T.dot(pull) * left).imag
        # A row for each pair, and one more that has no residual.
        rows = np.zeros((self.size + 2, len(left) + 1, len(total)))
        by_place = -phase * ray[:, None]
        by_place[0] += east
        by_place[1] += north
        rows[PLACE, :-1] = by_place * (root / distance)
        rows[self.own : -2, :-1] = root * self._by_offset.T[:, :, None]
        rows[-2, :-1], rows[-1, :-1] = root * (east * ray[1] - north * ray[0]), -slope / root
        # The cost is even in the height, so level with the array its slopes give no curvature, and the height
        # would swing wildly. The last row puts back the term that Gauss-Newton leaves out.
        bend = np.maximum(np.einsum("pn,pn->n", slope, phase), 0)
        rows[2, -1] = np.sqrt(bend / (1 + np.square(landmarks[:, 2] / LEVEL) ** 2)) / distance
        return Linearised(rows[-1].T, rows[:-2].T, rows[-2].T, -weight * np.log(total))

    def _unflipped(self, pairs: Array) -> Array:
        """Every phase times the number of flip states, which removes the flips; weighted by power."""
        return pairs**self.flip_states * (np.abs(pairs) + 1e-12) ** (2 - self.flip_states)

    def agreement(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        left = self._predict(observations, poses, landmarks)[-1]
        return self._unflipped(left).real.sum(axis=0) / (np.abs(left) ** 2).sum(axis=0)

    def misfit(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        left = self._predict(observations, poses, landmarks)[-1]
        mismatch = self._mixture(observations, left)[0].min(axis=0)
        return np.log(mismatch / (observations["level"] - abs(left).sum(axis=0)))

    def guesses(self, observations: Array, poses: Array, cells: Array, shared: Array | None) -> list[Guess]:
        """Without the flips, the offsets that suit a place are the argument of a plain sum."""
        states = self.flip_states
        baselines = states * self._in_world(observations, poses)
        east, north = baselines.real.astype("f4"), baselines.imag.astype("f4")
        x = (cells[:, :1, :1] - poses[:, 0]).astype("f4")
        y = (cells[:1, :, 1:] - poses[:, 1]).astype("f4")
        scale = 1 / np.sqrt(x * x + y * y + np.float32(HEIGHT**2))
        measured = self._unflipped(observations["pairs"]) * observations["weight"][:, None]
        sums = np.empty((*cells.shape[:2], len(self._baselines)), complex)
        for pair in range(len(self._baselines)):
            phase = ((x * east[pair] + y * north[pair]) * scale).reshape(-1, len(poses))
            parts = measured[:, pair].astype("c8").view("f4").reshape(-1, 2)
            cos, sin = ((wave(phase) @ parts).view("c8") for wave in (np.cos, np.sin))
            sums[..., pair] = (cos - 1j * sin).reshape(cells.shape[:2])

        tag = int(observations["tag"][0])
        known, found = self._given(tag) if shared is None else shared, []
        if known is not None:
            score = (sums * np.exp(-1j * states * self._by_offset @ known)).real.sum(axis=2)
            found = [self.place(tag, cells[peak], shared) for peak in peaks(score, 4)]
        for peak in peaks(np.abs(sums).sum(axis=2), 4 if known is None else 1):
            offsets = np.angle(sums[peak][pairs_of(self._antennas)[1] == 0]) / states
            found.append(
                self._guess(cells[peak], offsets, UNKNOWN_SIGMA, 0 if known is None else STALE_PENALTY)
            )
        return found

    def _given(self, tag: int) -> Array | None:
        given = self._offsets.get(self.channels[tag], ())[: self._antennas]
        return np.subtract(given[1:], given[0]) if len(given) == self._antennas else None

    def _guess(
        self, xy: Array, offsets: Array, sigma: float, penalty: float = 0, shares: bool = False
    ) -> Guess:
        landmark = np.r_[xy, HEIGHT, offsets]
        sigmas = np.array([PLACE_SIGMA, PLACE_SIGMA, HEIGHT_SIGMA] + [sigma] * len(offsets))
        return Guess(landmark, landmark, sigmas, penalty, shares)

    def place(self, tag: int, xy: Array, shared: Array | None = None) -> Guess:
        self._enrol(tag)
        if shared is not None:
            return self._guess(xy, shared, SHARED_SIGMA, shares=True)
        if (given := self._given(tag)) is not None:
            return self._guess(xy, given, CALIBRATED_SIGMA)
        return self._guess(xy, np.zeros(self._antennas - 1), UNKNOWN_SIGMA)

    def adapt(self, observations: Array, poses: Array, landmarks: Array) -> None:
        """How often each flip state occurs: a card that does not flip then pays nothing for the doubt."""
        _, likelihood = self._mixture(observations, self._predict(observations, poses, landmarks)[-1])
        counts = np.zeros_like(self.flip_odds)
        np.add.at(counts, observations["tag"], (likelihood / likelihood.sum(axis=0)).T)
        seen = counts.any(axis=1)
        shares = (counts[seen] + 2) / (counts[seen] + 2).sum(axis=1, keepdims=True)
        self.flip_odds[seen] = FLIP_FLOOR / counts.shape[1] + (1 - FLIP_FLOOR) * shares

    def bearings(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        """From the phases, less the landmark's offsets and the likeliest flip."""
        _, ray, _, phase, left = self._predict(observations, poses, landmarks)
        state = self._mixture(observations, left)[1].argmax(axis=0)
        pairs = (left * np.exp(1j * phase)).T * flips_of(self._antennas, self.flip_states)[1][state]
        found = np.arctan2(ray[1], ray[0]) - poses[:, 2]
        for wavenumber in np.unique(observations["wavenumber"]):
            own = observations["wavenumber"] == wavenumber
            baselines = wavenumber * np.column_stack([self._baselines.real, self._baselines.imag])
            found[own] = best_bearings(pairs[own], baselines, found[own])
        return found

    def waves(self, observations: Array, poses: Array, landmark: Array) -> Waves:
        (later, earlier), ports = pairs_of(self._antennas), np.arange(self._antennas)
        covariances = np.zeros((len(poses), len(ports), len(ports)), complex)
        pairs = observations["pairs"] * np.exp(-1j * self._by_offset @ landmark[OFFSETS])
        covariances[:, later, earlier], covariances[:, earlier, later] = pairs, pairs.conj()
        covariances[:, ports, ports] = observations["powers"]
        gains = np.sqrt(observations["powers"].mean(axis=0))
        antennas = np.pad(self._in_world(observations, poses)[earlier == 0].T, ((0, 0), (1, 0)))
        phases = flips_of(self._antennas, self.flip_states)[0].T
        unflips = np.exp(-1j * (phases[:, None] - phases)).reshape(-1, phases.shape[1])
        return Waves(
            covariances / np.outer(gains, gains), antennas, unflips, self.flip_odds[observations["tag"][0]]
        )

    def flipped(self, tag: int) -> float:
        """The share of a tag's bearings that are not in the commonest flip state."""
        return float(1 - self.flip_odds[tag].max())

    def offsets(self, tag: int, landmark: Array) -> tuple[float, ...]:
        """As the rig takes them, in the commonest flip state."""
        flipped = flips_of(self._antennas, self.flip_states)[0][self.flip_odds[tag].argmax()]
        return (0.0, *wrap(landmark[OFFSETS] + flipped[1:]).tolist())
