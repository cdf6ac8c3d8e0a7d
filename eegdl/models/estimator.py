"""What every decoder that is not trained by Lightning provides."""

from abc import ABC, abstractmethod
from typing import Self

from eegdl.arrays import Array, State


class Estimator(ABC):
    """A scikit-learn style classifier of (trials, rows, columns) arrays.

    A constructor names whichever of ``n_chans``, ``n_times``, ``n_outputs``, ``sfreq``,
    ``ch_names``, ``classes``, ``frequencies`` and ``seed`` it needs, then its own arguments
    (``model.args``), and raises ``InputError`` for a combination that cannot work.
    """

    @abstractmethod
    def fit(self, X: Array, y: Array) -> Self:
        """Learn from training trials, in the order of recording. ``y`` holds every class index."""

    @abstractmethod
    def predict_proba(self, X: Array) -> Array:
        """(trials, classes) probabilities. A row never depends on the other rows."""

    def predict(self, X: Array) -> Array:
        return self.predict_proba(X).argmax(axis=1)

    @abstractmethod
    def state(self) -> State:
        """What ``fit`` learnt, free of pickle."""

    @abstractmethod
    def load_state(self, state: State) -> None:
        """Restore ``state()`` on an object built with the same arguments."""
