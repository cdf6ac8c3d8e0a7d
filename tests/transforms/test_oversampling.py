import numpy as np
import pytest
from imblearn import over_sampling

from eegdl.errors import InputError
from eegdl.transforms.oversampling import OVERSAMPLERS, oversample

pytestmark = pytest.mark.filterwarnings("error")


def blobs(counts, distance):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(range(len(counts)), counts))
    return rng.normal(size=(len(y), 2, 2)) + distance * y[:, None, None], y


@pytest.mark.parametrize("counts", [(80, 30, 12), (6, 2, 1), (3, 2), (21, 20)])
@pytest.mark.parametrize("method", OVERSAMPLERS)
def test_classes_are_filled_after_the_originals(method, counts):
    X, y = blobs(counts, 1.5)
    X = (1e-6 * X).astype(np.float32)
    filled, labels, _ = oversample(X, y, method, seed=1, args={})
    assert np.bincount(labels).tolist() == [counts[0]] * len(counts)
    assert filled.shape == (len(labels), 2, 2)
    assert filled.dtype == X.dtype
    np.testing.assert_array_equal(filled[: len(X)], X)
    np.testing.assert_array_equal(labels[: len(y)], y)
    assert np.abs(filled).max() < 2 * np.abs(X).max()
    np.testing.assert_array_equal(oversample(X, y, method, seed=1, args={})[0], filled)


@pytest.mark.parametrize(
    ("method", "sampler"),
    [
        ("smote", over_sampling.SMOTE),
        ("borderline-smote", over_sampling.BorderlineSMOTE),
        ("adasyn", over_sampling.ADASYN),
        ("svm-smote", over_sampling.SVMSMOTE),
        ("kmeans-smote", over_sampling.KMeansSMOTE),
    ],
)
def test_new_trials_are_those_of_imbalanced_learn(method, sampler):
    X, y = blobs((150, 50), 1)
    X /= X.std()  # KMeansSMOTE's weights depend on the unit
    args = {"n_neighbors" if method == "adasyn" else "k_neighbors": 3}
    theirs = sampler(random_state=2, **args).fit_resample(X.reshape(200, 4), y)[0][200:]
    ours = oversample(X, y, method, seed=2, args=args)[0][200:].reshape(-1, 1, 4)
    assert np.isclose(ours, theirs).all(axis=2).any(axis=1).sum() == min(100, len(theirs))


@pytest.mark.parametrize(
    ("method", "distance"), [("adasyn", 50), ("borderline-smote", 50), ("kmeans-smote", 0)]
)
def test_smote_steps_in_with_a_note(method, distance):
    X, y = blobs((60, 8), distance)
    filled, _, notes = oversample(X, y, method, seed=0, args={}, classes=["rest", "task"])
    assert len(notes) == 1
    assert f"{method} found too few places for new trials of class 'task'" in notes[0]
    np.testing.assert_array_equal(filled, oversample(X, y, "smote", seed=0, args={})[0])


def test_equal_classes_are_left_alone():
    X, y = blobs((5, 5), 1)
    filled, _, notes = oversample(X, y, "adasyn", seed=0, args={})
    np.testing.assert_array_equal(filled, X)
    assert not notes


@pytest.mark.parametrize(
    ("method", "args", "message"),
    [
        ("kmeans", {}, "Valid choices: smote"),
        ("smote", {"k_neighbours": 3}, "Did you mean 'k_neighbors'"),
        ("adasyn", {"n_neighbors": 0}, "at least 1"),
        ("borderline-smote", {"kind": "third"}, "borderline-1"),
    ],
)
def test_bad_arguments_are_not_taken_for_a_small_fold(method, args, message):
    with pytest.raises(InputError, match=message):
        oversample(*blobs((20, 8), 1), method, seed=0, args=args)
