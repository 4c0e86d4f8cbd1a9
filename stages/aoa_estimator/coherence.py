"""The evidence that a visit passes on to the smoother, in place of one angle."""

import numpy as np

from rover.common.frames import Array


def spatial_coherence(csi: Array) -> Array:
    """The antennas' covariance, with unit trace, of CSI shaped (packets, subcarriers, antennas)."""
    snapshots = csi / np.maximum(np.linalg.norm(csi, axis=(1, 2), keepdims=True), 1e-12)
    snapshots = snapshots.reshape(-1, csi.shape[-1])
    covariance = snapshots.T @ snapshots.conj()
    return covariance / max(np.trace(covariance).real, 1e-12)
