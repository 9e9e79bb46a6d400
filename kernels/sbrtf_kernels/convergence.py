"""Convergence of a trace, judged from its two halves (Gelman et al., Bayesian Data Analysis, 3rd ed., 11.4-5)."""

import numpy as np
from numpy.typing import NDArray

_POOR_R_HAT = 1.2
_HARMLESS_DRIFT = 0.05


def _halves(trace: NDArray) -> tuple[NDArray, float, float]:
    """Return the halves, the variance within them, and the estimate of the whole variance."""
    length = len(trace) // 2
    halves = np.stack([trace[:length], trace[len(trace) - length :]]).astype(float)
    within = float(halves.var(axis=1, ddof=1).mean())
    return halves, within, within * (length - 1) / length + float(halves.mean(axis=1).var(ddof=1))


def split_r_hat(trace: NDArray) -> float:
    """Return the split R-hat, which is near 1 when the halves agree. It is NaN for fewer than four draws."""
    if len(trace) < 4:
        return np.nan
    _, within, whole = _halves(trace)
    return 1.0 if whole == 0 else np.inf if within == 0 else (whole / within) ** 0.5


def effective_size(trace: NDArray) -> float:
    """Estimate how many independent draws the trace is worth.

    Autocorrelations are summed while pairs of them stay positive.
    """
    if len(trace) < 4:
        return np.nan
    halves, within, whole = _halves(trace)
    if whole == 0:
        return float(halves.size)
    length = halves.shape[1]
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / (length - 1)
    pairs = (1 - (within - covariance) / whole)[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = np.minimum.accumulate(pairs).clip(min=0)
    return halves.size / max(2 * float(kept.sum()) - 1, 1)


def drift(trace: NDArray) -> float:
    """Return the difference between the halves' means, as a share of the whole mean."""
    half, mean = max(len(trace) // 2, 1), float(trace.mean())
    return abs(float(trace[-half:].mean() - trace[:half].mean()) / mean) if mean else 0.0


def has_converged(trace: NDArray) -> bool:
    """Return whether R-hat is near 1 or the drift is small.

    Millions of cells make a trace so steady that R-hat alone would report drifts of no consequence.
    """
    return len(trace) >= 4 and (split_r_hat(trace) <= _POOR_R_HAT or drift(trace) <= _HARMLESS_DRIFT)
