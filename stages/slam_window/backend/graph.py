"""The factor graph of the whole drive (the cost of eq. 5 and 18), of which any stretch can be linearised.

Keyframes form a chain, joined by motions. Observations join keyframes to the static parameters.
Only the parameters that are awake take part in a system: dormancy.py keeps the rest.
"""

import bisect
from collections.abc import Sequence

import numpy as np

from ....common.geometry import Array, between, compose
from ..factors.observation import OBSERVATION, BearingFactor, Guess, ObservationFactor, sensor_poses
from ..state import ARRAY_CALIBRATION, POSE, sigmas
from ..table import Table
from .marginalization import Prior
from .solver import Dissection, Elimination, Reduction, System

CHUNK = 512  # keyframes linearised at once, which bounds the temporary arrays
CROWD = 240  # static parameters, beyond which a dense system of them all is too slow
STRETCH = 64  # keyframes that a dissection eliminates at once
SETTLED = 0.1  # standard deviations by which a step moves the average parameter
AXES = np.arange(POSE)[:, None]
MAX_MOVE = 1.0  # m or rad in one iteration, beyond which the linearisation says little


class Observations(Table):
    """Those of one factor, in the order of their keyframes."""

    def __init__(self, factor: ObservationFactor) -> None:
        super().__init__(np.dtype([*OBSERVATION, *factor.fields], align=True))
        self.factor = factor

    def since(self, keyframe: int) -> int:
        """The index of the first that was made at or after a keyframe."""
        return bisect.bisect_left(self.rows["keyframe"], keyframe)

    def between(self, first: int, end: int | None) -> Array:
        """Those of keyframes first to end - 1."""
        return self.rows[self.since(first) : None if end is None else self.since(end)]


class Graph:
    def __init__(
        self,
        extras: int,
        calibration_sigma: Array,
        factor: BearingFactor,
        others: Sequence[ObservationFactor] = (),
        array_sigma: Array = sigmas(ARRAY_CALIBRATION),  # noqa: B008
    ) -> None:
        """The static parameters are the motion's calibration, the array's, and then the landmarks."""
        self.size, self.calibrations = POSE + extras, len(calibration_sigma)
        self.array_columns = self.calibrations + np.arange(len(array_sigma))
        static_sigma = np.r_[calibration_sigma, array_sigma]
        width = self.size + extras + self.calibrations + 1
        self.keyframes = Table(
            [("t", "f8"), ("reckoned", "f8", 3), ("state", "f8", (self.size,)), ("loose", "f8", 3)]
        )  # `loose` is variance that is added to the step before
        self.roughness = (
            0.0  # variance that each metre adds to x, y and heading, beyond what the motion model says
        )
        self.motions = Table([("information", "f8", (width, width))])  # from each keyframe to the next
        self.factor = factor
        self.observations = [Observations(each) for each in (factor, *others)]
        self.static = np.zeros(len(static_sigma))
        self.columns = np.zeros((0, factor.size), int)  # where each landmark lies among the static parameters
        self.awake = np.arange(len(static_sigma))  # the parameters of a system, in its order
        self.slots = self.awake.copy()  # each parameter's place in that order, or -1
        # What is believed of them before any data. While they are awake it is never folded into a Prior.
        self.prior_mean = np.zeros(len(static_sigma))
        self.prior_weight = static_sigma**-2.0
        self.prior_ties = np.zeros((self.calibrations,) * 2)  # the calibration's information off the diagonal

    @property
    def states(self) -> Array:
        return self.keyframes.rows["state"]

    @property
    def bearings(self) -> Observations:
        return self.observations[0]

    def landmarks(self, which: int | Array) -> Array:
        return self.static[self.columns.take(which, axis=0)]

    def add_landmark(self, guess: Guess, sibling: int | None = None) -> int:
        """With a `sibling`, the parameters of the channel are that landmark's."""
        count = self.factor.size if sibling is None else self.factor.own
        shared = self.columns[:0, 0] if sibling is None else self.columns[sibling, count:]
        self.columns = np.vstack([self.columns, np.r_[len(self.static) + np.arange(count), shared]])
        self.static = np.concatenate([self.static, guess.landmark[:count]])
        self.prior_mean = np.concatenate([self.prior_mean, guess.mean[:count]])
        self.prior_weight = np.concatenate([self.prior_weight, guess.sigma[:count] ** -2.0])
        self.wake(np.concatenate([self.awake, self.columns[-1, :count]]))
        return len(self.columns) - 1

    def wake(self, awake: Array) -> None:
        """These parameters and no others."""
        self.awake, self.slots = awake, np.full(len(self.static), -1)
        self.slots[awake] = np.arange(len(awake))

    def touched(self, first: int, end: int | None = None) -> Array:
        """The parameters on which the factors of keyframes first to end - 1 depend, in rising order."""
        seen, used = np.zeros(len(self.columns) + 1, bool), np.zeros(len(self.static), bool)
        for table in self.observations:
            seen[table.between(first, end)["landmark"]] = True
        used[: self.array_columns[-1] + 1] = used[self.columns[seen[:-1]]] = True
        return np.flatnonzero(used)

    def assign(self, tag: int, landmark: int, since: float) -> None:
        """Make a tag's observations from a time on those of a landmark."""
        for rows in (table.rows for table in self.observations):
            own = np.flatnonzero(rows["tag"] == tag)
            rows["landmark"][own[rows["t"][own] >= since]] = landmark

    def pin(self, landmarks: list[int], places: Array, covariance: Array) -> Array:
        """Take what a saved map says as the prior on some landmarks' places.

        Returns the information that ties them to each other, by parameter, which is for a Prior to hold.
        """
        columns, information = self.columns[landmarks, :2].ravel(), np.linalg.inv(covariance)
        self.prior_mean[columns], self.prior_weight[columns] = places.ravel(), information.diagonal()
        ties = np.zeros((columns.max(initial=0) + 1,) * 2)
        ties[np.ix_(columns, columns)] = information - np.diag(information.diagonal())
        return ties

    def expect(self, mean: Array, information: Array) -> None:
        """Replace the prior on the motion's calibration."""
        self.prior_mean[: self.calibrations] = mean
        self.prior_weight[: self.calibrations] = information.diagonal()
        self.prior_ties = information - np.diag(information.diagonal())

    def transform(self, frame: Array, keyframe: int = 0, landmark: int = 0) -> None:
        """Carry all from a keyframe and a landmark on into another frame, in which this one is at `frame`."""
        self.states[keyframe:, :POSE] = compose(frame, self.states[keyframe:, :POSE])
        places = self.columns[landmark:, :2]
        for values in (self.static, self.prior_mean):
            values[places] = compose(frame, np.pad(values[places], ((0, 0), (0, 1))))[:, :2]

    def viewpoints(self, observations: Array) -> Array:
        """The sensor's pose at each observation."""
        carriers = self.states[observations["keyframe"], :POSE]
        return sensor_poses(carriers, observations["offset"], observations, self.static[self.array_columns])

    def placed(
        self, table: Observations, first: int = 0, end: int | None = None
    ) -> tuple[Array, Array, Array]:
        """The observations of landmarks from keyframes first to end - 1, their viewpoints and landmarks."""
        rows = table.between(first, end)
        if len(rows) and rows["landmark"].min() < 0:
            rows = rows.compress(rows["landmark"] >= 0)
        return rows, self.viewpoints(rows), self.landmarks(rows["landmark"])[:, : table.factor.size]

    def linearise(self, prior: Prior, last: int, whole: bool) -> System:
        """From the prior's state to `last`. Unless `whole`, only the factors that older states touch."""
        system = self._stretch(prior.first, last, whole, self.slots)
        self._add_priors(system, prior, whole)
        return system

    def dissect(self, prior: Prior, last: int, whole: bool) -> Dissection:
        """As `linearise`, for a `last` beyond the prior's state, and a stretch at a time."""

        def stretch(first: int) -> tuple[System, Array]:
            end = min(first + STRETCH, last)
            closing = whole and end == last
            own, slots = self.touched(first, end + closing), np.full(len(self.static), -1)
            slots[own] = np.arange(len(own))
            return self._stretch(first, end, closing, slots), self.slots[own]

        head, starts = System.empty(1, self.size, len(self.awake)), range(prior.first, last, STRETCH)
        self._add_priors(head, prior, whole)
        return Dissection(head, map(stretch, starts), len(starts))

    def _stretch(self, first: int, last: int, closing: bool, slots: Array) -> System:
        system = System.empty(last - first + 1, self.size, int(slots.max()) + 1)
        for start in range(first, last + closing, CHUNK):
            self._add_motions(system, first, start, min(start + CHUNK, last))
            for table in self.observations:
                self._add_observations(system, slots, table, first, start, min(start + CHUNK, last + closing))
        return system

    def _add_priors(self, system: System, prior: Prior, whole: bool) -> None:
        values, count = self.static[self.awake], self.calibrations
        prior.add_to(system, self.states[prior.first], values)
        if whole:
            moved, weight = values - self.prior_mean[self.awake], self.prior_weight[self.awake]
            pull = weight * moved
            pull[:count] += self.prior_ties @ moved[:count]
            system.corner.reshape(-1)[:: len(values) + 2] += weight
            system.corner[:count, :count] += self.prior_ties
            system.corner[:, -1] += pull
            system.cost += float(pull @ moved) / 2

    def _add_motions(self, system: System, first: int, start: int, end: int) -> None:
        size, count, calibrations = self.size, end - start, self.calibrations
        before, after = self.states[start:end], self.states[start + 1 : end + 1]
        step, extras = between(before, after), size - POSE
        information = self._loosened(start, end, system)

        # Columns: the state before, the state after, the calibration, and the value itself.
        jacobian = np.zeros((count, information.shape[1], 2 * size + calibrations + 1))
        cos, sin = np.cos(before[:, 2]), np.sin(before[:, 2])
        jacobian[:, 0, size], jacobian[:, 0, size + 1] = cos, sin
        jacobian[:, 1, size], jacobian[:, 1, size + 1] = -sin, cos
        jacobian[:, 2, size + 2] = 1
        jacobian[:, :POSE, :POSE] = -jacobian[:, :POSE, size : size + POSE]
        jacobian[:, 0, 2], jacobian[:, 1, 2] = step[:, 1], -step[:, 0]
        direct = np.concatenate(
            [np.arange(size + POSE, 2 * size), np.arange(POSE, size), 2 * size + np.arange(calibrations)]
        )
        jacobian[:, POSE + np.arange(len(direct)), direct] = 1
        value = jacobian[:, :, -1]
        value[:, :POSE], value[:, POSE:size] = step, after[:, POSE:]
        value[:, size : size + extras] = before[:, POSE:]
        value[:, size + extras : -1], value[:, -1] = self.static[:calibrations], 1

        normal = jacobian.transpose(0, 2, 1) @ (information @ jacobian)
        older, newer = slice(start - first, end - first), slice(start - first + 1, end - first + 1)
        system.chain[older] += normal[:, :size, : 2 * size]
        system.chain[newer, :, :size] += normal[:, size : 2 * size, size : 2 * size]
        for states, rows in ((older, normal[:, :size]), (newer, normal[:, size : 2 * size])):
            system.coupling[states, :, :calibrations] += rows[:, :, 2 * size : -1]
            system.coupling[states, :, -1] += rows[:, :, -1]
        shared = normal[:, 2 * size :, 2 * size :].sum(axis=0)
        system.corner[:calibrations, :calibrations] += shared[:-1, :-1]
        system.corner[:calibrations, -1] += shared[:-1, -1]
        system.cost += float(shared[-1, -1]) / 2

    def _loosened(self, start: int, end: int, system: System) -> Array:
        information, keyframes = (
            self.motions.rows["information"][start:end],
            self.keyframes.rows[start : end + 1],
        )
        if not (self.roughness or keyframes["loose"][1:].any()):
            return information
        distance = np.hypot(*np.diff(keyframes["reckoned"][:, :2], axis=0).T)
        sigma = np.sqrt(keyframes["loose"][1:] + self.roughness * distance[:, None])
        rows = information[:, :POSE] * sigma[:, :, None]
        widening = np.eye(POSE) + rows[:, :, :POSE] * sigma[:, None]
        system.widening += float(np.linalg.slogdet(widening)[1].sum()) / 2
        return information - rows.transpose(0, 2, 1) @ np.linalg.solve(widening, rows)

    def _add_observations(
        self, system: System, slots: Array, table: Observations, first: int, start: int, end: int
    ) -> None:
        observations, poses, landmarks = self.placed(table, start, end)
        if not len(observations):
            return
        linearised = table.factor.linearise(observations, poses, landmarks)
        keyframes, carriers = observations["keyframe"].astype(int) - first, self.states[first:, :2]
        rows = linearised.stacked(poses, carriers.take(keyframes, axis=0), observations["by_array"])

        # Flat indices: np.add.at is quick only in one dimension.
        width, shared = len(system.corner) + 1, len(self.array_columns)
        columns = np.empty((len(rows) - POSE, len(keyframes)), int)
        columns[:shared], columns[-1] = self.array_columns[:, None], width - 1
        columns[shared:-1] = slots[self.columns.take(observations["landmark"], axis=0).T[: table.factor.size]]
        state_rows = (keyframes * self.size + AXES)[:, None]
        for target, index, left, right in (
            (system.chain, state_rows * (2 * self.size) + AXES, rows[:POSE], rows[:POSE]),
            (system.coupling, state_rows * width + columns, rows[:POSE], rows[POSE:]),
            (system.corner, columns[:-1, None] * width + columns, rows[POSE:-1], rows[POSE:]),
        ):
            np.add.at(target.reshape(-1), index.ravel(), np.einsum("irn,jrn->ijn", left, right).ravel())
        system.cost += float(linearised.cost.sum())

    def marginalize(self, prior: Prior, first: int) -> Prior:
        """The prior on state `first` that sums up everything older."""
        if first <= prior.first:
            return prior
        system = self.linearise(prior, first, whole=False)
        return Prior.schur(system, first, self.states[first], self.static[self.awake])

    def reduce(self, prior: Prior) -> Reduction:
        """All from the prior's state on. A dissection pays where no stretch sees most of the parameters."""
        last, count = len(self.keyframes) - 1, len(self.awake)
        if count > CROWD and last - prior.first > STRETCH and count > 2 * len(self.touched(last - STRETCH)):
            return self.dissect(prior, last, whole=True)
        return Elimination(self.linearise(prior, last, whole=True))

    def optimise(self, prior: Prior, iterations: int, tolerance: float) -> tuple[Array, float]:
        """Gauss-Newton from the prior's state on, until no pose or landmark moves by `tolerance`.

        Returns the covariance of (newest state, the parameters that are awake), and the largest single move.
        """
        states, best, largest = self.states[prior.first :], np.inf, 0.0
        # Among a crowd some tag is always astir, such as one that lies on the path.
        settled = SETTLED**2 / 2 * len(self.awake) * (len(self.awake) > CROWD)
        for _ in range(iterations):
            if (system := self.reduce(prior)).cost <= best:
                solved, best = system, system.cost
                state_step, static_step = system.solve()
                move = max(np.abs(state_step[:, :POSE]).max(), np.abs(static_step).max(initial=0.0))
                share = taken = min(1.0, MAX_MOVE / max(move, 1e-12))
                largest = max(largest, move)
            else:
                taken /= 2
                share = -taken
            states += share * state_step
            self.static[self.awake] += share * static_step
            if taken * move < tolerance or solved.descent < settled:
                break
        return solved.covariance(), float(largest)
