"""Finds when a capture with no times began, by the estimator's checks but with the whole drive in view.

The estimator must decide as the data come, and on a drive with laps it may then settle on the wrong one.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..common.geometry import Array
from ..common.log import Log
from ..common.rig import Rig
from ..stages.aoa_estimator.estimator import estimate_bearing
from ..stages.csi_capture.visits import log_visits
from ..stages.slam_window.trust.auditor import FINAL_SPAN, LEAD
from ..stages.slam_window.trust.bearing_checks import LEAST_BEARINGS, Layout, stretches, support
from ..stages.slam_window.trust.cures import Corrections
from ..stages.slam_window.trust.history import History
from ..stages.slam_window.trust.timing_checks import likely_delays
from ..stages.slam_window.trust.track import Track

_SEARCHED = 3600.0  # s of the drive
_APART = 6.0  # s between two delays that are rivals; the estimator makes up for less
_USUAL_SPEED = 0.2  # m/s, where no wheels tell. Bearings show no scale, so any will do.


def delay_in(log: Log) -> float | None:
    return find_delay(_bearings(log), _track(log), log.rig)


def find_delay(bearings: Array, track: Track, rig: Rig) -> float | None:
    """By which the bearings are stamped late, if one suits them far better than any other."""
    if len(bearings) < LEAST_BEARINGS:
        return None
    samples, layouts = stretches(bearings), [Layout(np.array(rig.array.antennas) @ [1, 1j])]

    def fit(delay: float) -> float:
        covered = (own[track.covers(own["measured"] - delay)] for own in samples)
        used = [own for own in covered if len(own) >= LEAST_BEARINGS]
        supports = [support(own, track.poses(own["measured"] - delay), layouts) for own in used]
        return float(np.max(np.sum(supports, axis=0)))

    fits = {delay: fit(delay) for delay in (0.0, *likely_delays(bearings, track))}
    best = max(fits, key=fits.__getitem__)
    rivals = [value for delay, value in fits.items() if abs(delay - best) > _APART]
    return best if fits[best] - max(fit(best - _APART), fit(best + _APART), *rivals) > LEAD else None


def _bearings(log: Log) -> Array:
    history = History(len(log.rig.array.antennas), [])
    for visit in itertools.takewhile(lambda one: one.t < log.start + FINAL_SPAN, log_visits(log, log.rig)):
        if bearing := estimate_bearing(visit, log.rig.array):
            history.add(bearing)
    return history.bearings.rows[history.bearings.rows["channel"] > 0]


def _track(log: Log) -> Track:
    def joined(blocks: Iterable[Array], width: int) -> Array:
        early = itertools.takewhile(lambda rows: rows[0, 0] < log.start + _SEARCHED, blocks)
        return np.concatenate([np.empty((0, width)), *(rows[:, :width] for rows in early)])

    corrections = Corrections(log.rig)
    imu, wheels = corrections.imu(joined(log.imu(), 7)), corrections.wheels(joined(log.odometry(), 3))
    if len(imu):  # the turn is about gravity, however the IMU is mounted
        up = np.median(imu[:, 1:4], axis=0)
        imu[:, 6] = imu[:, 4:] @ up / np.linalg.norm(up)
    track = Track.of(imu, wheels, log.start, max(rows[-1, 0] for rows in (imu, wheels) if len(rows)))
    return track if len(wheels) else replace(track, speed=_USUAL_SPEED * (np.abs(track.rate) < 0.15))
