import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from eegdl.arguments import construct
from eegdl.errors import InputError
from eegdl.models.classical.cca import CCA
from eegdl.models.classical.csp_lda import CspLda
from eegdl.models.classical.fbcca import FBCCA
from eegdl.models.classical.knn import KNN
from eegdl.models.classical.riemann import Riemann
from eegdl.models.classical.svm import SVM

pytestmark = pytest.mark.filterwarnings("error")
TRAINED = [CspLda, Riemann, KNN, SVM]
STIMULI = {"a": 10.0, "b": 13.0, "c": 17.0, "d": 21.0}


def build(model, n_classes=3, facts=None, **args):
    offered = {
        "n_chans": 5,
        "n_times": 128,
        "n_outputs": n_classes,
        "sfreq": 128.0,
        "classes": list(STIMULI)[:n_classes],
        "frequencies": STIMULI,
    }
    return construct(model, model.__name__, offered | (facts or {}), args)


def planted(model, y, seed=0, strength=1.5):
    """Class c flickers at its own rate on channel c, in volts; or shifts feature row c."""
    rng = np.random.default_rng(seed)
    if model in (KNN, SVM):
        X = rng.normal(size=(len(y), 5, 4))
        X[np.arange(len(y)), y] += 1.3 * strength
        return X
    X = rng.normal(size=(len(y), 5, 128))
    hz = np.array(list(STIMULI.values()))[y, None]
    phases = 2 * np.pi * (hz * np.arange(128) / 128 + rng.random((len(y), 1)))
    X[np.arange(len(y)), y] += strength * np.sin(phases)
    return 1e-6 * X


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("model", [CCA, FBCCA, *TRAINED])
def test_contract(model, n_classes):
    y = np.arange(80) % n_classes
    fitted = build(model, n_classes).fit(planted(model, y).astype(np.float32), y)
    X = planted(model, y, seed=1).astype(np.float32)
    assert np.mean(fitted.predict(X) == y) > 0.9

    X[0], X[1, :4], X[2, 1:] = 0, 0, X[2, 0]
    found = fitted.predict_proba(X)
    assert (found >= 0).all()
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_allclose(fitted.predict_proba(X[5:6]), found[5:6], atol=1e-9)
    assert fitted.predict_proba(X[:0]).shape == (0, n_classes)

    reloaded = build(model, n_classes)
    reloaded.load_state({k: np.array(v.tolist()) for k, v in plain(fitted.state()).items()})
    np.testing.assert_array_equal(reloaded.predict_proba(X), found)


def plain(state):
    arrays = {key: np.asarray(value) for key, value in state.items()}
    assert all(array.dtype.kind in "if" for array in arrays.values())
    return arrays


@pytest.mark.parametrize("model", TRAINED)
def test_a_class_of_one_trial_and_a_flat_trial_can_be_fitted(model):
    y = np.array([0, 1, 1, 2])
    X = planted(model, y)
    X[1] = 0
    assert np.isfinite(build(model).fit(X, y).predict_proba(X)).all()


@pytest.mark.parametrize("model", TRAINED)
def test_balanced_weights_find_more_of_the_rare_class(model):
    y, rare = (np.arange(200) % 10 == 0).astype(int), np.ones(200, int)
    X, unseen = planted(model, y, strength=0.4), planted(model, rare, 1, strength=0.4)
    plain, balanced = (
        build(model, 2, class_weight=weight).fit(X, y).predict(unseen).mean()
        for weight in (None, "balanced")
    )
    assert balanced > plain + 0.1


@pytest.mark.parametrize("model", [CCA, FBCCA])
def test_a_class_without_a_frequency_is_named(model):
    with pytest.raises(InputError, match=r"cannot predict.*'rest'.*only a, b in data\.classes"):
        build(model, facts={"classes": ["rest", "a", "b"]})


def test_fbcca_weighs_the_squared_correlations_of_its_subbands():
    X = planted(FBCCA, np.arange(3))
    expected = 0
    for weight, low in [(1.25, 6), (2**-1.25 + 0.25, 14)]:
        sos = signal.cheby1(4, 0.5, [low, 57.6], "bandpass", fs=128, output="sos")
        expected += weight * build(CCA, harmonics=5).scores(signal.sosfiltfilt(sos, X, padlen=64))
    np.testing.assert_allclose(build(FBCCA, subbands=2).scores(X), expected, rtol=1e-6)


def test_fbcca_fits_its_bank_to_a_low_rate_and_a_slow_stimulus():
    slow = {"a": 3.0, "b": 4.0, "c": 14.0}
    model = build(FBCCA, facts={"sfreq": 32.0, "frequencies": slow})
    waves = np.sin(2 * np.pi * np.outer(list(slow.values()), np.arange(128) / 32))
    X = np.random.default_rng(0).normal(size=(3, 5, 128)) + waves[:, None]
    assert model.predict(X).tolist() == [0, 1, 2]


@pytest.mark.parametrize(("model", "n_classes"), [(Riemann, 3), (CspLda, 2)])
def test_spatial_decoders_agree_with_pyriemann(model, n_classes):
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace

    y = np.arange(60) % n_classes
    X, unseen = planted(model, y, strength=0.6), planted(model, y, 1, strength=0.6)
    steps = {
        Riemann: [TangentSpace(), LogisticRegression()],
        CspLda: [CSP(5), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")],
    }
    expected = make_pipeline(Covariances("oas"), *steps[model]).fit(X, y).predict_proba(unseen)
    found = build(model, n_classes).fit(X, y).predict_proba(unseen)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("distance", ["euclidean", "manhattan", "chebyshev", "cosine", "minkowski"])
@pytest.mark.parametrize(
    ("weights", "theirs"),
    [("equal", "uniform"), ("inverse", "distance"), ("squared-inverse", lambda d: d**-2)],
)
def test_knn_agrees_with_scikit_learn(distance, weights, theirs):
    y = np.arange(30) % 3
    X, unseen = (planted(KNN, y, seed, 0.5).reshape(30, -1) for seed in (0, 1))
    expected = KNeighborsClassifier(4, weights=theirs, metric=distance, p=3).fit(X, y)
    found = KNN(4, distance, weights).fit(X, y).predict_proba(unseen)
    np.testing.assert_allclose(found, expected.predict_proba(unseen), atol=1e-8)


def test_knn_ties_go_to_the_nearer_and_exact_matches_win():
    X, y = np.array([[0.0], [1.0]]), np.array([0, 1])
    assert KNN(2).fit(X, y).predict(np.array([[0.4], [0.6]])).tolist() == [0, 1]
    np.testing.assert_array_equal(KNN(2, weights="inverse").fit(X, y).predict_proba(X), np.eye(2))


@pytest.mark.parametrize("kernel", ["rbf", "linear", "polynomial"])
def test_svm_agrees_with_scikit_learn(kernel):
    def both(n_classes):
        y = np.arange(80) % n_classes
        X, unseen = (planted(SVM, y, seed, 0.6).reshape(80, -1) for seed in (0, 1))
        theirs = SVC(kernel=kernel.removesuffix("nomial"), C=2, degree=2, coef0=1).fit(X, y)
        ours = SVM(kernel, C=2, degree=2).fit(X, y)
        return ours.predict_proba(unseen), theirs.decision_function(unseen)

    found, margin = both(2)
    np.testing.assert_allclose(np.log(found[:, 1] / found[:, 0]), 2 * margin, atol=1e-8)
    found, votes = both(4)
    undefeated = votes.max(axis=1).round() == 3
    assert undefeated.mean() > 0.7
    np.testing.assert_array_equal(found.argmax(1)[undefeated], votes.argmax(1)[undefeated])


@pytest.mark.parametrize(
    ("model", "args", "message"),
    [
        (KNN, {"k": 2.5}, "whole number"),
        (KNN, {"distance": "chebychev"}, "Did you mean 'chebyshev'"),
        (KNN, {"weights": "uniform"}, "equal, inverse, squared-inverse"),
        (KNN, {"p": 0.5}, "at least 1"),
        (SVM, {"kernel": "poly"}, "rbf, linear, polynomial"),
        (SVM, {"gamma": "scale"}, "above 0"),
        (Riemann, {"C": 0}, "above 0"),
        (Riemann, {"class_weight": "auto"}, "balanced"),
        (CspLda, {"components": 6}, "at most 5"),
        (FBCCA, {"subbands": 0}, "at least 1"),
    ],
)
def test_bad_arguments_name_their_cause(model, args, message):
    with pytest.raises(InputError, match=message):
        build(model, **args)
