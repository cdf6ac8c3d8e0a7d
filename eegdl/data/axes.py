"""Names for the two axes of a model's input, so that explanations can speak of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Axes:
    """What the rows and columns of one (rows, columns) input are.

    For signals the rows are channels and the columns are samples: ``column_unit`` is ``"time"``
    and ``columns`` is empty. For features both axes are named, such as ``"channel"`` by
    ``"band"``, or ``"component"`` by ``"feature"``. Only ``"channel"`` rows get scalp maps.
    """

    rows: tuple[str, ...]
    columns: tuple[str, ...] = ()
    row_unit: str = "channel"
    column_unit: str = "time"
    sfreq: float = 1.0
    tmin: float = 0.0

    @property
    def is_signal(self) -> bool:
        return self.column_unit == "time"
