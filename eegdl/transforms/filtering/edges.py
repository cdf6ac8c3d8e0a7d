"""Filtering up to where the samples end: the edge of a cut trial, or of a recording.

Mirroring mains hum breaks its phase, and the break rings in every band. So the hum near an edge
is fitted and taken out, the rest is mirrored, and the hum is carried on as it would have gone.
"""

from functools import lru_cache

import numpy as np

from eegdl.arrays import Array
from eegdl.transforms.filtering.design import Filter

_MAINS = (50.0, 60.0, 100.0, 120.0)
_HARMONICS = 4
_FIT_SECONDS = 0.5
_FEWEST_CYCLES = 4


def filter_trials(X: Array, design: Filter, margin: int = 0) -> Array:
    """(..., times) without surroundings. The result has ``margin`` more samples at each end.

    A plain mirror image joins the edge without a step.
    """
    n_times, level = X.shape[-1], X.mean(axis=-1, keepdims=True, dtype=np.float64)
    size = min(design.settling, max(n_times - 1, round(_FIT_SECONDS * design.sfreq)))
    size = max(size, margin, 1)
    by_fft = X.dtype == np.float32 and design.taps is None and size - margin >= design.settling > 0
    level = level.astype(np.float32) if by_fft else level
    X = X - level
    if design.low and design.low * n_times >= design.sfreq:
        # The high-pass would remove a slope, but not the kink of its mirror image.
        ramp = _unit_ramp(n_times, X.dtype)
        X -= np.einsum("...t,t", X, ramp)[..., None] * ramp
    pieces = [before(X, size, design), X, after(X, size, design)]
    padded = np.concatenate(pieces, axis=-1, dtype=X.dtype)
    filtered = design.of_settled(padded) if by_fft else design.of_padded(padded, from_rest=True)
    filtered = filtered[..., size - margin : size + n_times + margin]
    return filtered if design.low else filtered + level


@lru_cache(maxsize=16)
def _unit_ramp(n_times: int, dtype: np.dtype[np.floating]) -> Array:
    ramp = np.linspace(-1, 1, n_times)
    return (ramp / np.linalg.norm(ramp)).astype(dtype)


def before(X: Array, size: int, design: Filter, point: bool = False) -> Array:
    return after(X[..., ::-1], size, design, point)[..., ::-1]


def after(X: Array, size: int, design: Filter, point: bool = False) -> Array:
    """``size`` samples that could have followed. ``point`` reflects about the last, as MNE does."""
    fitted = min(X.shape[-1], round(_FIT_SECONDS * design.sfreq))
    mirrored = min(size, X.shape[-1] - 1)
    solve, behind, ahead = _hum_model(design.sfreq, design.notch, fitted, mirrored, size)
    steps = np.diff(X[..., X.shape[-1] - fitted :])
    amounts = steps @ solve
    if point:
        # The fit's noise would move the point of reflection, so it is used only for plain hum.
        hum = np.diff(amounts @ behind[:, -fitted:])
        amounts *= (2 * (hum**2).mean(axis=-1) > (steps**2).mean(axis=-1))[..., None]
    rest = X[..., X.shape[-1] - mirrored - 1 :] - amounts @ behind
    if size > mirrored:
        widths = [*[(0, 0)] * (X.ndim - 1), (0, size)]
        image = np.pad(rest, widths, "reflect", reflect_type="odd" if point else "even")[
            ..., -size:
        ]
    else:
        image = 2 * rest[..., -1:] - rest[..., -2::-1] if point else rest[..., -2::-1]
    return np.asarray(image + amounts @ ahead)


@lru_cache(maxsize=16)
def _hum_model(
    sfreq: float, notch: tuple[float, ...], fitted: int, mirrored: int, size: int
) -> tuple[Array, Array, Array]:
    """From the steps of the last samples to amounts of each wave, and the waves around the edge.

    Each line's amplitude may change as a parabola, which absorbs a frequency that is a little off.
    Fitting the steps keeps the far larger slow waves out of it.
    """
    seconds = fitted / sfreq
    named = [hz * k for hz in notch for k in range(1, _HARMONICS + 1)]
    unnamed = [hz for hz in _MAINS if all(abs(hz - other) > 2 for other in named)]
    lines = sorted({*named, *unnamed})
    lines = [hz for hz in lines if _FEWEST_CYCLES / seconds <= hz < sfreq / 2 - 1 / seconds]
    degree = min(int(seconds / 0.2), 2)

    def waves(samples: Array) -> Array:
        """(waves, samples), counted from the edge. They fade where the fit no longer holds."""
        time = samples / sfreq
        slow = np.where(time < 0, time / seconds, np.tanh(2 * time / seconds) / 2)
        beyond = np.where(time < 0, -time - seconds, time - seconds / 2) / seconds
        fade = np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2
        slow = np.maximum(slow, -1.25)
        rows = [
            fade * slow**power * wave(2 * np.pi * hz * time)
            for hz in lines
            for power in range(degree + 1)
            for wave in (np.cos, np.sin)
        ]
        return np.reshape(rows, (len(rows), len(samples)))

    steps = np.vstack([np.diff(waves(np.arange(1 - fitted, 1))), np.ones(fitted - 1)])
    solve = np.linalg.pinv(steps, rcond=1e-3)[:, :-1]
    return solve, waves(np.arange(-mirrored, 1)), waves(np.arange(1, size + 1))
