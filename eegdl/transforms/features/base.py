"""What every kind of feature provides."""

from abc import ABC, abstractmethod
from typing import Self

from eegdl.arrays import Array, State
from eegdl.data.axes import Axes


class Features(ABC):
    """Turns signals (trials, channels, times) into named features (trials, rows, columns).

    A constructor names whichever of ``sfreq``, ``ch_names``, ``n_times``, ``n_outputs`` and
    ``frequencies`` it needs, then its own arguments (``features.args``), and raises
    ``InputError`` for a combination that cannot work. A trial's features never depend on the
    other trials passed to ``transform``.
    """

    axes: Axes

    def fit(self, X: Array, y: Array) -> Self:
        """Learn from training trials. Most features have nothing to learn."""
        return self

    @abstractmethod
    def transform(self, X: Array) -> Array:
        """Finite float32 features of shape (trials, len(axes.rows), len(axes.columns))."""

    def state(self) -> State:
        """What ``fit`` learnt."""
        return {}

    def load_state(self, state: State) -> None:  # noqa: B027
        """Restore ``state()`` on an object built with the same arguments."""
