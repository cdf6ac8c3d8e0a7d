import numpy as np
import pytest
from helpers import planted, results_of, warned

import eegdl


def without(count):
    """Subject s2 keeps only ``count`` trials of one of three classes."""
    trials, y = planted(30, seconds=1, subjects=3), np.arange(90) % 3
    three = eegdl.Trials.from_arrays(trials.X, y, 64, subject=trials.subject)
    lost = np.flatnonzero((trials.subject == "s2") & (y == 1))[count:]
    return three[np.setdiff1d(np.arange(90), lost)]


@pytest.mark.parametrize("scheme", ["auto", "kfold", "chronological", "subject"])
def test_a_subject_who_lacks_a_class_does_not_stop_the_study(scheme):
    metrics = results_of(without(0), {"model.name": "riemann", "split.scheme": scheme}).metrics
    is_left_out = scheme != "subject"
    assert ("s2" not in [each["name"] for each in metrics["subjects"]]) == is_left_out
    assert warned(metrics, "Left out subject s2 (no trial of 1)") == is_left_out


def test_the_advice_for_a_single_trial_can_help():
    with pytest.raises(eegdl.InputError, match=r"has 1 of class '1'\. Leave.*data\.subjects"):
        results_of(without(1), {"model.name": "riemann"})
