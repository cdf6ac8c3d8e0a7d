import pickle

import numpy as np
import pytest
from checkpoint.recordings import NAMES, epochs_of, quietly, recording
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import eegdl
from eegdl import EEGClassifier

RAW, LABELS = recording(0)
EPOCHS = epochs_of(RAW, preload=True)
X = EPOCHS.get_data()


def test_it_trains_what_train_does_and_leaves_nothing(tmp_path, monkeypatch, capfd, no_figures):
    monkeypatch.chdir(tmp_path)
    settings = {"trainer.max_epochs": 3, "data.band": [8, 30]}
    fitted = clone(EEGClassifier("eegnet", settings=settings, seed=3)).fit(EPOCHS, LABELS)
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")
    same = {"model.name": "eegnet", "split.scheme": "none", "seed": 3, "jobs": 1}
    decoder = eegdl.load(eegdl.train(settings, same, trials=EPOCHS, out="run").path)
    for each in (fitted, fitted.decoder_, pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_allclose(each.predict_proba(X), decoder.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("labels", [[10, 9], ["10", "9"], [True, False], [8.5, 10.0], ["b", "C"]])
def test_classes_are_the_sorted_labels(labels):
    y = np.array(labels)[(LABELS == "right").astype(int)]
    estimator = EEGClassifier("riemann", sfreq=128, ch_names=NAMES)
    estimator.set_params(settings__data__channels=NAMES[::-1])
    with pytest.raises(NotFittedError):
        estimator.predict(X)
    for x in (X, EPOCHS):
        estimator.fit(x, y)
        assert estimator.classes_.tolist() == sorted(labels)
        assert (estimator.classes_[quietly(estimator.predict_proba, x).argmax(1)] == y).all()


def test_it_works_in_pipelines_searches_and_cross_validation():
    riemann = EEGClassifier("riemann", sfreq=128)
    power = FunctionTransformer(lambda X: np.log(X.var(axis=2)))
    for estimator, x in (
        (riemann, EPOCHS),
        (make_pipeline(FunctionTransformer(np.negative), riemann), X),
        (make_pipeline(power, EEGClassifier("svm")), X),
    ):
        assert cross_val_score(estimator, x, LABELS, cv=2, scoring="roc_auc").min() > 0.9
    bands = {"settings__data__band": [[25, 38], [8, 13]]}
    search = GridSearchCV(riemann, bands, cv=2, error_score="raise").fit(X, LABELS)
    assert search.best_estimator_.settings == {"data.band": [8, 13]}
    with pytest.raises(eegdl.InputError, match="return_epochs"):
        EEGClassifier("riemann").fit(X, LABELS)


@pytest.mark.parametrize("return_epochs", [False, True])
def test_it_works_in_moabbs_evaluations(return_epochs, tmp_path, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    events = ["left_hand", "right_hand"]
    dataset = FakeDataset(events, n_sessions=2, n_runs=1, n_subjects=1, n_events=16, seed=0)
    evaluation = CrossSessionEvaluation(
        LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=return_epochs
    )
    estimator = EEGClassifier("riemann", sfreq=None if return_epochs else 128)
    results = evaluation.process({"alone": estimator, "piped": make_pipeline(estimator)})
    scores = results.pivot(index="session", columns="pipeline", values="score")
    assert scores.shape == (2, 2) and scores.notna().all(axis=None)
    assert (scores.alone == scores.piped).all()


def test_numbers_in_a_column_of_objects_are_labels():
    y = np.where(LABELS == "right", 7, 2).astype(object)
    assert (EEGClassifier("riemann", sfreq=128).fit(X, y).predict(X) == y).all()
