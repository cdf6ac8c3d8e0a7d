"""The table of controls, and a warning for each that explains a real part of the score."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.evaluation import scores
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.significance import Verdict, difference_interval

# A control warns when it has this share of the decoder's lead over chance, at this p-value.
_REAL_PART = 0.5
_CLEARLY = 0.01
_SMALLEST_LEAD = 0.1
_NOTABLE = 0.15
_FAR_BEHIND = 0.1
_ADVICE = {
    "eyes": "Eye movements may be part of what is decoded, though true slow responses reach the "
    "forehead too. See whether the score survives data.band from 4 Hz, or leaving those "
    "electrodes out.",
    "muscle": "Muscle tension may be part of what is decoded. See whether the score survives "
    "data.band up to 30 Hz.",
    "before-cue": "The class shows before it is given: check the event times, and whether the "
    "order of the classes could be foreseen.",
    "time-order": "Drift or fatigue could pass for the task.",
    "recording": "The classes differ between recordings, and recognising the recording raises the "
    "score. The p-value counts only what is told apart within a recording.",
}


def control_table(
    tested: Design,
    predicted: Array,
    guesses: Mapping[str, tuple[str, Array]],
    score: str,
    test: Callable[[Array], Verdict],
    factor: int | None,
) -> dict[str, dict[str, Any]]:
    """``guesses`` holds what each control reads, and its predictions.

    ``difference`` is the decoder's ``score`` less the control's. It gets an interval unless
    ``factor``, the variance factor of the folds, is None.
    """
    y, weights = tested.rows.y, {k: scores.row_weights(tested, k) for k in scores.LEADING}
    table = {}
    for name, (reads, guessed) in guesses.items():
        gains = (predicted == y).astype(float) - (guessed == y)
        missed = guessed != y
        recalls = [(predicted == y)[missed & (y == label)].mean() for label in set(y[missed])]
        table[name] = {
            "reads": reads,
            **{key: float(each @ (guessed == y)) for key, each in weights.items()},
            "p_value": test(guessed).p_value,
            "decoder_where_it_errs": float(np.mean(recalls)) if recalls else None,
            "difference": float(weights[score] @ gains),
            "difference_interval": factor
            and difference_interval(tested, weights[score], gains, factor),
        }
    return table


def control_warnings(
    table: Mapping[str, Mapping[str, Any]], balanced_accuracy: float, n_classes: int
) -> list[str]:
    chance, found = 1 / n_classes, []
    for name, control in table.items():
        own, p_value = control["balanced_accuracy"], control["p_value"]
        is_large = own - chance >= max(_REAL_PART * (balanced_accuracy - chance), _SMALLEST_LEAD)
        # Time is not in the EEG, so it counts only if the decoder fails where time misleads.
        if name == "time-order" and (left := control["decoder_where_it_errs"]) is not None:
            is_large &= left - chance < _REAL_PART * (balanced_accuracy - chance)
        is_clear = p_value is not None and p_value < _CLEARLY
        # The test stays within recordings, where this guess never changes.
        is_clear |= name == "recording" and own - chance >= _NOTABLE
        interval = control["difference_interval"]
        if name == "classical" and interval and interval[1] < -_FAR_BEHIND:
            found.append(
                f"The classical decoder scores {own:.2f}, clearly above this model's "
                f"{balanced_accuracy:.2f}. On these data, prefer model.name {control['reads']}."
            )
        if name in _ADVICE and is_large and is_clear:
            found.append(
                f"The {name} control, which reads only {control['reads']}, has a balanced accuracy "
                f"of {own:.2f}, against the decoder's {balanced_accuracy:.2f}. {_ADVICE[name]}"
            )
    return found
