"""The evidence that a visit passes on to the smoother, in place of one angle."""

import numpy as np

from rover.common.frames import Array

# Subcarrier positions in units of their usual step; at 20 MHz two steps are half size.
HT20 = np.r_[np.arange(-28, 0, 2), -1, np.arange(1, 28, 2), 28] / 2
EDGE_POWER = 0.12  # of the peak: further out, noise takes over from multipath
_LEADS = np.linspace(0, 0.26, 27)  # rad per step; the first null of a single path is at 0.21
_TAPS = np.exp(-1j * _LEADS[:, None] * HT20)


def spatial_coherence(csi: Array) -> Array:
    """The antennas' covariance, with unit trace, of CSI shaped (packets, subcarriers, antennas).

    The band is too narrow to separate paths, but reflections arrive later than the direct path, so it
    dominates the rising edge of the impulse response. That edge is where the antennas are compared.
    """
    csi = csi / np.maximum(np.linalg.norm(csi, axis=(1, 2), keepdims=True), 1e-12)
    steps = (csi[:, 1:] * csi[:, :-1].conj())[:, np.diff(HT20) == 1]
    centred = csi * np.exp(-1j * np.angle(steps.sum(axis=(1, 2)))[:, None] * HT20)[:, :, None]
    taps = _TAPS @ centred
    power = (np.abs(taps) ** 2).sum(axis=(0, 2))
    low = np.flatnonzero(power < EDGE_POWER * power[0])
    snapshots = taps[:, low[0] if len(low) else power.argmin()]
    covariance = snapshots.T @ snapshots.conj()
    return covariance / max(np.trace(covariance).real, 1e-12)
