"""Telling volts from microvolts. Headers lie, so the size of the values has the last word."""

import numpy as np

from eegdl.arrays import Array

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0}

_SPELLINGS = {
    "V": ("v", "volt", "volts"),
    "mV": ("mv", "millivolt", "millivolts"),
    "uV": ("uv", "\u03bcv", "microvolt", "microvolts"),
}
# Standard deviations of unfiltered EEG in microvolts: those that bear out a claim, and the
# narrower range that names a unit without one. Millivolts are never evident, because arbitrary
# units look the same.
_PLAUSIBLE = (0.05, 3000.0)
_EVIDENT = (0.3, 1000.0)
_SAMPLED_TRIALS = 32


def parse_unit(text: str) -> str | None:
    """``"V"``, ``"mV"`` or ``"uV"`` for any usual spelling of them."""
    return next((u for u, names in _SPELLINGS.items() if text.strip().casefold() in names), None)


def to_one_unit(signal: Array, units: list[str | None]) -> str | None:
    """Scale the rows of ``signal`` in place to the most frequent of their units, and return it."""
    known = [unit for unit in units if unit]
    target = max(known, key=known.count, default=None)
    for row, unit in zip(signal, units, strict=True):
        if unit and target and unit != target:
            row *= MICROVOLTS[unit] / MICROVOLTS[target]
    return target if 2 * len(known) >= len(units) else None


def amplitude(X: Array) -> float:
    """The median standard deviation of the live channels in a sample of trials; NaN if none."""
    sample = X[:: max(1, len(X) // _SAMPLED_TRIALS)]
    with np.errstate(invalid="ignore", over="ignore"):
        spread = np.array([trial.std(axis=-1, dtype=float) for trial in sample])
    live = spread[np.isfinite(spread) & (spread > 0)]
    return float(np.median(live)) if live.size else float("nan")


def settle_unit(size: float, claimed: str | None, given: str | None) -> tuple[str | None, str]:
    """The unit of values whose :func:`amplitude` is ``size``, and a sentence if it is a surprise.

    ``claimed`` comes from the file and ``given`` from ``data.unit``.
    """
    if np.isnan(size):
        return claimed or given, ""
    for unit in (claimed, given):
        if unit and _PLAUSIBLE[0] <= size * MICROVOLTS[unit] <= _PLAUSIBLE[1]:
            return unit, ""
    stated = "data.unit" if given else "the header"
    for unit in ("V", "uV"):
        if _EVIDENT[0] <= size * MICROVOLTS[unit] <= _EVIDENT[1]:
            if claimed or given:
                return unit, f"Took the values as {unit}: their size does not fit {stated}."
            return unit, f"Took the values as {unit}, going by their size."
    if claimed and not given:
        return None, "The values are too large or small for the unit in the header: it is ignored."
    return given, ""


def common_unit(units: list[str | None], sizes: list[float]) -> tuple[str | None, list[float]]:
    """The most frequent of ``units``, and the factor that brings each file to it."""
    target = max(units, key=units.count)
    usual = [s for unit, s in zip(units, sizes, strict=True) if unit == target and s > 0]
    factors = []
    for unit, size in zip(units, sizes, strict=True):
        if unit and target:
            factors.append(MICROVOLTS[unit] / MICROVOLTS[target])
        elif usual and size > 0:
            # With no unit to go by, only a gap of over a hundredfold counts as another prefix.
            decades = np.log10(np.sort(usual)[len(usual) // 2] / size)
            factors.append(1000.0 ** round(decades / 3) if abs(decades) > 2 else 1.0)
        else:
            factors.append(1.0)
    return target, factors
