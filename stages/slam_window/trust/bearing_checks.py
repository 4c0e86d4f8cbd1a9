"""The bearings against dead reckoning: which way of reading them lets each tag stay in one place."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import circulant

from ....common.geometry import Array, wrap
from ....common.radio.channels import wavelength
from ..factors.phase import pairs_of
from ..landmarks.initialisation import grid

TURNS = np.arange(72) * math.tau / 72
STRETCH = 45.0  # s over which dead reckoning is trusted
MOST_STRETCHES, MOST_TAGS, MOST_BEARINGS, LEAST_BEARINGS = 4, 6, 70, 12
BLUR = 0.1  # rad, for dead reckoning and the grid
FLATNESS = 0.97  # the cosine of a typical elevation
MISFIT_FLOOR = 0.15  # that even the right reading leaves
ALIKE = 3  # consecutive bearings that count as one


@dataclass(frozen=True)
class Layout:
    """How the bearings are read: the antennas as x + jy, or for plain angles their sign."""

    antennas: Array | None
    sign: int = 1


def layouts(present: Layout) -> list[Layout]:
    """The present one, then every other that cables or a mirror could make and a turn could not."""
    if (antennas := present.antennas) is None:
        return [present, Layout(None, -present.sign)]
    found: list[Array] = []
    for mirrored, order in itertools.product((antennas, antennas.conj()), orders(len(antennas))):
        if all(turn_between(other, mirrored[order]) is None for other in found):
            found.append(mirrored[order])
    return [Layout(each) for each in found]


def orders(antennas: int) -> list[list[int]]:
    """Of the cables, fewest changes first. A large array is tried with one swap at most."""
    if antennas <= 4:
        return sorted(map(list, itertools.permutations(range(antennas))), key=moved_cables)
    swaps = ({a: b, b: a} for a, b in itertools.combinations(range(antennas), 2))
    return [[swap.get(port, port) for port in range(antennas)] for swap in [{}, *swaps]]


def moved_cables(order: list[int]) -> int:
    return sum(port != antenna for port, antenna in enumerate(order))


def turn_between(first: Array, second: Array) -> float | None:
    """That takes one array to the other, if any does."""
    first, second = first - first.mean(), second - second.mean()
    overlap = np.vdot(first, second) / np.vdot(first, first)
    return float(np.angle(overlap)) if abs(overlap) > 0.97 else None


def signatures(bearings: Array) -> Array:
    """Of each bearing, complex numbers that depend on the direction alone: no flips, and unit length."""
    if not (antennas := bearings["coherence"].shape[1]):
        return np.exp(1j * bearings["bearing"])[:, None]
    pairs = bearings["coherence"][:, *pairs_of(antennas)]
    size = abs(pairs) + 1e-12
    return (pairs / size) ** bearings["flip_states"][:, None] * size / np.linalg.norm(size, axis=1)[:, None]


def by_tag(bearings: Array) -> list[Array]:
    """Those of the tags that were heard most."""
    counts = np.bincount(bearings["tag"])
    most = np.argsort(-counts, kind="stable")[:MOST_TAGS]
    return [bearings[bearings["tag"] == tag] for tag in most if counts[tag] >= LEAST_BEARINGS]


def wander(bearings: Array) -> bool:
    """Whether most tags' directions change by far more than noise."""
    changed = []
    for own in by_tag(bearings):
        steadiness = np.linalg.norm(signatures(own).mean(axis=0))
        noise = max(3 * float(np.median(own["sigma"])), BLUR)
        changed.append(steadiness < (0.5 if own["coherence"].shape[1] else math.exp(-(noise**2) / 2)))
    return bool(2 * sum(changed) > len(changed))


def stretches(bearings: Array) -> list[Array]:
    """Samples of one tag's bearings each, from a few stretches spread over the drive."""
    number = (bearings["measured"].max(initial=-np.inf) - bearings["measured"]) // STRETCH
    numbers = np.unique(number)
    return [
        _spread(own, MOST_BEARINGS)
        for each in _spread(numbers, MOST_STRETCHES)
        for own in by_tag(bearings[number == each])
    ]


def _spread(rows: Array, most: int) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def support(bearings: Array, viewpoints: Array, candidates: list[Layout]) -> Array:
    """A log likelihood for each layout and each of TURNS, with the tag at the place that suits it best."""
    cells = grid(viewpoints, most=16, far=True).reshape(-1, 1, 2).astype("f4")
    east, north = (cells[..., axis] - viewpoints[:, axis].astype("f4") for axis in (0, 1))
    directions = np.arctan2(north, east) - wrap(viewpoints[:, 2]).astype("f4")
    fits = _angle_fits if candidates[0].antennas is None else _phase_fits
    return -len(bearings) / ALIKE * np.log(1 + MISFIT_FLOOR - fits(bearings, directions, candidates))


def _binned(angles: Array, values: Array) -> Array:
    """For each cell, the sum of the values that fall at each of TURNS."""
    bins = np.arange(len(TURNS)).take(np.rint(angles * (len(TURNS) / math.tau)).astype(int), mode="wrap")
    bins += len(TURNS) * np.arange(len(angles))[:, None]
    sums = np.bincount(bins.ravel(), np.tile(values, len(angles)), len(angles) * len(TURNS))
    return sums.reshape(len(angles), -1).astype("f4")


def _angle_fits(bearings: Array, directions: Array, candidates: list[Layout]) -> Array:
    width = math.hypot(np.median(bearings["sigma"]), BLUR)
    kernel = circulant(np.exp(-0.25 * (wrap(TURNS) / width) ** 2).astype("f4"))
    kernel[kernel < 1e-9] = 0  # products too small for single precision are very slow
    share = np.full(len(bearings), 1 / len(bearings))
    misses = (directions - layout.sign * wrap(bearings["bearing"]).astype("f4") for layout in candidates)
    return np.array([(_binned(miss, share) @ kernel).max(axis=0) for miss in misses])


def _phase_fits(bearings: Array, directions: Array, candidates: list[Layout]) -> Array:
    """The offsets are left free, as the argument of each pair's sum."""
    measured, (later, earlier) = signatures(bearings), pairs_of(bearings["coherence"].shape[1])
    measured /= abs(measured).sum()
    phase = FLATNESS * bearings["flip_states"].max() * math.tau / wavelength(int(bearings["channel"][-1]))
    sums = np.zeros((len(candidates), len(directions), len(TURNS)), "f4")
    for pair, values in enumerate(measured.T):
        binned = _binned(directions, values.real) + 1j * _binned(directions, values.imag)
        for total, layout in zip(sums, candidates, strict=True):
            assert layout.antennas is not None
            baseline = layout.antennas[later[pair]] - layout.antennas[earlier[pair]]
            total += abs(binned @ np.exp(-1j * phase * (baseline * _turned_rays()).real).astype("c8"))
    return sums.max(axis=1)


@functools.cache
def _turned_rays() -> Array:
    return np.exp(1j * (TURNS - TURNS[:, None]))
