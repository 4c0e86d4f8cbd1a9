"""Normal equations of a chain of states, and of static parameters that any state may touch.

The chain is block tridiagonal, so eliminating it takes time in proportion to its length, and to the square
of the parameters. Where those are many, each stretch of the chain is eliminated with its own alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ....common.geometry import Array
from ..factors.preintegration import DAMPING, cholesky

BLOCK = 40_000_000  # multiplications in one product, since a live pose cannot interrupt it
WIDE = 1000  # products for each state, beyond which a loop over the states is quicker than LAPACK


@dataclass(slots=True)
class System:
    """The Hessian's blocks. The last column of `coupling` and `corner` is the gradient."""

    chain: Array  # (states, size, 2 size): each state's block beside its block with the next
    coupling: Array  # (states, size, static + 1)
    corner: Array  # (static, static + 1)
    cost: float = 0.0
    widening: float = 0.0  # the log of the factor by which loosening has lowered the motions' densities

    @classmethod
    def empty(cls, states: int, size: int, static: int) -> "System":
        chain, coupling = np.zeros((states, size, 2 * size)), np.zeros((states, size, static + 1))
        return cls(chain, coupling, np.zeros((static, static + 1)))

    def hinged(self) -> "System":
        """The same system, with its first state counted as the first of the static parameters."""
        size, own = self.chain.shape[1], self.coupling[0]
        coupling = np.concatenate([np.zeros((len(self.chain) - 1, size, size)), self.coupling[1:]], axis=2)
        coupling[0, :, :size] = self.chain[0, :, size:].T
        corner = np.block([[self.chain[0, :, :size], own], [own[:, :-1].T, self.corner]])
        return System(self.chain[1:], coupling, corner)


def _banded_cholesky(chain: Array) -> Array:
    size = chain.shape[1]
    for damping in DAMPING:
        band = np.zeros_like(chain)
        for row in range(size):
            band[:, row, : 2 * size - row] = chain[:, row, row:]
        band[:, :, 0] *= 1 + damping
        factor, failed = lapack.dpbtrf(band.reshape(-1, 2 * size).T, lower=1, overwrite_ab=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the chain is not positive definite")


def _forward(factor: Array, coupling: Array) -> Array:
    """Solve with the banded factor. LAPACK takes a column at a time, which is slow when they are many."""
    states, size, columns = coupling.shape
    if size * size * columns < WIDE:
        return lapack.dtbtrs(factor, coupling.reshape(states * size, -1), uplo="L")[0]
    band, blocks = factor.T.reshape(states, size, 2 * size), np.zeros((states, 2 * size, size))
    for column in range(size):
        blocks[:, column:, column] = band[:, column, : 2 * size - column]
    inverses = np.linalg.inv(blocks[:, :size])
    rows, onward = inverses @ coupling, inverses[1:] @ blocks[:-1, size:]
    for before, row, step in zip(rows, rows[1:], onward, strict=False):
        row -= step.dot(before)
    return rows.reshape(states * size, -1)


class Reduction:
    """What is left of a system when most of its states are eliminated.

    `reduced` is the Schur complement, with the gradient as one more column. It ends in (last state, static).
    """

    reduced: Array
    _kept: int  # the size of (last state, static)
    _integrated: float  # the eliminated states' part of `integrated`
    cost: float
    widening: float

    @cached_property
    def _root(self) -> Array:
        return cholesky(self.reduced[:, :-1])

    @cached_property
    def _step(self) -> Array:
        return -lapack.dpotrs(self._root, self.reduced[:, -1], lower=1)[0]

    @property
    def descent(self) -> float:
        """Of the cost, by the step of what is kept."""
        return float(-self._step @ self.reduced[:, -1] / 2)

    def solve(self) -> tuple[Array, Array]:
        """The steps of the states and of the static parameters."""
        raise NotImplementedError

    def covariance(self) -> Array:
        """Of (last state, static)."""
        inverse = lapack.dtrtri(self._root[-self._kept :, -self._kept :], lower=1)[0]
        return inverse.T @ inverse

    def surprise(self) -> float:
        """The cost with every variable integrated out: less the descent, plus half the log determinant."""
        integrated = self._integrated + np.log(self._root.diagonal()).sum() - self.descent
        return float(self.cost + self.widening + integrated)


class Elimination(Reduction):
    """Of every state but the last."""

    def __init__(self, system: System) -> None:
        size = system.chain.shape[1]
        self._factor = _banded_cholesky(system.chain)
        self._rows = _forward(self._factor, system.coupling)

        self._last = last = np.zeros((size, size))
        for column in range(size):
            last[column:, column] = self._factor[: size - column, column - size]
        older, newest = self._rows[:-size], last @ self._rows[-size:]
        rows = max(BLOCK // older.shape[1] ** 2, 64)
        square = older[:rows].T @ older[:rows]
        for start in range(rows, len(older), rows):
            square += older[start : start + rows].T @ older[start : start + rows]
        self._size, self._kept = size, size + len(system.corner)
        self.reduced = np.empty((self._kept, self._kept + 1))
        self.reduced[:size, :size], self.reduced[:size, size:] = last @ last.T, newest
        self.reduced[size:, :size] = newest[:, :-1].T
        np.subtract(system.corner, square[:-1], out=self.reduced[size:, size:])
        self._integrated = np.log(self._factor[0, :-size]).sum() - square[-1, -1] / 2
        self.cost, self.widening = system.cost, system.widening

    def solve(self) -> tuple[Array, Array]:
        return self.substitute(self._step), self._step[self._size :]

    def substitute(self, step: Array) -> Array:
        """The steps of all states, given that of (last state, static)."""
        right = -(self._rows[:, -1] + self._rows[:, :-1] @ step[self._size :])
        right[-self._size :] = self._last.T @ step[: self._size]
        return lapack.dtbtrs(self._factor, right[:, None], uplo="L", trans="T")[0].reshape(-1, self._size)


class Dissection(Reduction):
    """Of every state but those at the ends of the stretches, which stand first in `reduced`.

    `head` is a system of the first state and all parameters. Each of the `count` stretches starts at the last
    state of the one before, and comes with the indices of its own parameters.
    """

    def __init__(self, head: System, stretches: Iterable[tuple[System, Array]], count: int) -> None:
        self._size = size = head.chain.shape[1]
        self._kept, ends = size + len(head.corner), (count + 1) * size
        self.reduced = np.zeros((ends + len(head.corner), ends + len(head.corner) + 1))
        self.reduced[:size, :size], self.reduced[ends:, ends:] = head.chain[0, :, :size], head.corner
        self.reduced[:size, ends:], self.reduced[ends:, :size] = head.coupling[0], head.coupling[0, :, :-1].T
        self.cost, self.widening, self._integrated = head.cost, head.widening, 0.0
        self._parts = []
        for number, (system, own) in enumerate(stretches):
            part, first = Elimination(system.hinged()), number * size + np.arange(size)
            at = np.concatenate([first + size, first, ends + own])
            flat = at[:, None] * (len(self.reduced) + 1) + np.append(at, len(self.reduced))
            np.add.at(self.reduced.reshape(-1), flat.ravel(), part.reduced.ravel())
            self.cost, self.widening = self.cost + system.cost, self.widening + system.widening
            self._integrated += part._integrated
            self._parts.append((part, at))

    def solve(self) -> tuple[Array, Array]:
        step = self._step
        states = [step[None, : self._size], *(part.substitute(step[at]) for part, at in self._parts)]
        return np.concatenate(states), step[len(step) - self._kept + self._size :]
