"""Named features, chosen by ``features.kind``."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from eegdl.arguments import construct
from eegdl.errors import check_choice
from eegdl.transforms.features.base import Features

__all__ = ["FEATURE_KINDS", "Features", "build_features"]

# Modules are named, not imported, so that listing the kinds does not load SciPy.
_CLASSES = {
    "band-power": ("band_power", "BandPower"),
    "differential-entropy": ("differential_entropy", "DifferentialEntropy"),
    "time-domain": ("time_domain", "TimeDomain"),
    "csp": ("csp", "CSP"),
    "ssvep-peaks": ("ssvep_peaks", "SsvepPeaks"),
}
FEATURE_KINDS = tuple(_CLASSES)


def build_features(
    kind: str,
    args: Mapping[str, Any],
    *,
    sfreq: float,
    ch_names: Sequence[str],
    n_times: int,
    n_outputs: int,
    frequencies: Mapping[str, float],
) -> Features:
    """Unfitted features. ``frequencies`` maps the classes that flicker to Hz."""
    check_choice("features.kind", kind, FEATURE_KINDS)
    module, name = _CLASSES[kind]
    offered = {
        "sfreq": sfreq,
        "ch_names": ch_names,
        "n_times": n_times,
        "n_outputs": n_outputs,
        "frequencies": frequencies,
    }
    factory = getattr(import_module(f"{__name__}.{module}"), name)
    return construct(factory, f"features {kind!r}", offered, args)
