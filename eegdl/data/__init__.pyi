from .load import as_trials, load_trials
from .settings import DataSettings
from .simulate import simulate_mi, simulate_p300, simulate_ssvep
from .trials import Trials

__all__ = [
    "DataSettings",
    "Trials",
    "as_trials",
    "load_trials",
    "simulate_mi",
    "simulate_p300",
    "simulate_ssvep",
]
