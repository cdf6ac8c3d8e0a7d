"""Simulated recordings whose true signal is known."""

from eegdl.data.simulate.motor_imagery import simulate_mi
from eegdl.data.simulate.p300 import simulate_p300
from eegdl.data.simulate.ssvep import simulate_ssvep

__all__ = ["simulate_mi", "simulate_p300", "simulate_ssvep"]
