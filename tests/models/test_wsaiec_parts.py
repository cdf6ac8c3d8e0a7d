import numpy as np
import pytest
from sklearn import ensemble, linear_model
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from eegdl.models.wsaiec import MEMBERS, ranking
from eegdl.models.wsaiec.members import fit_member, new_member
from eegdl.models.wsaiec.selection import PAPER
from eegdl.models.wsaiec.stacking import stack, tune_alpha
from eegdl.models.wsaiec.validation import Validation, time_series_splits

# Figures from Ahmadi and Mesin, IEEE Access 2024. Table 3: six metrics and the overall score.
TABLE_3 = {
    "svm": (0.7616, 0.7788, 0.7616, 0.7631, 0.7983, 0.5956, 0.7432),
    "svm-rbf": (0.7607, 0.7797, 0.7607, 0.7608, 0.7987, 0.5952, 0.7426),
    "mlp": (0.7622, 0.7743, 0.7622, 0.7619, 0.7990, 0.5951, 0.7424),
    "lr": (0.7579, 0.7706, 0.7579, 0.7576, 0.7965, 0.5897, 0.7384),
    "rc": (0.7579, 0.7678, 0.7579, 0.7564, 0.7952, 0.5885, 0.7373),
    "kn": (0.7524, 0.7683, 0.7524, 0.7514, 0.7898, 0.5787, 0.7322),
    "et": (0.7429, 0.7619, 0.7429, 0.7448, 0.7850, 0.5654, 0.7238),
    "rf": (0.7381, 0.7587, 0.7381, 0.7404, 0.7826, 0.5602, 0.7197),
    "lda": (0.7356, 0.7564, 0.7356, 0.7389, 0.7804, 0.5558, 0.7171),
    "gb": (0.7343, 0.7488, 0.7343, 0.7354, 0.7787, 0.5530, 0.7141),
    "sgd": (0.7154, 0.7471, 0.7154, 0.7032, 0.7618, 0.5203, 0.6938),
    "qda": (0.7038, 0.7325, 0.7038, 0.7025, 0.7612, 0.5121, 0.6860),
    "nb": (0.7102, 0.7224, 0.7102, 0.7085, 0.7524, 0.5081, 0.6853),
    "pc": (0.7032, 0.7419, 0.7032, 0.6786, 0.7501, 0.4965, 0.6789),
    "dt": (0.6920, 0.7032, 0.6920, 0.6923, 0.7415, 0.4839, 0.6675),
    "ab": (0.6927, 0.7068, 0.6927, 0.6858, 0.7250, 0.4947, 0.6663),
}
TABLE_5 = "nb pc sgd rc svm ab lda svm-rbf lr qda mlp gb kn dt rf et"
TABLE_6 = "svm rc svm-rbf lr nb sgd mlp pc lda kn ab qda gb rf et dt"
TABLE_6_THOUSANDTHS = [296, 148, 99, 74, 59, 49, 42, 37, 33, 30, 27, 25, 23, 21, 20, 18]
TABLE_7 = {
    "nb": 0.1079,
    "pc": 0.0676,
    "svm-rbf": 0.1810,
    "gb": 0.0420,
    "lda": 0.0603,
    "svm": 0.5411,
}


def test_tables_3_and_5_give_tables_6_and_7():
    table = np.array(list(TABLE_3.values()))
    scores = ranking.overall_scores(table[:, :6])
    np.testing.assert_allclose(scores, table[:, 6], atol=0.001)

    by_curve = np.array([TABLE_5.split().index(name) + 1 for name in TABLE_3])
    overall = ranking.overall_ranks(ranking.ranks(-scores), by_curve)
    rank_of = dict(zip(TABLE_3, overall, strict=True))
    assert sorted(rank_of, key=rank_of.get) == TABLE_6.split()
    weights = ranking.static_weights(np.sort(overall))
    np.testing.assert_allclose(weights, np.divide(TABLE_6_THOUSANDTHS, 1000), atol=0.001)

    assert [*PAPER.members, PAPER.meta] == list(TABLE_7)
    assert list(PAPER.ranks) == [rank_of[name] for name in PAPER.members]
    weights = ranking.static_weights(np.array([rank_of[name] for name in TABLE_7]))
    np.testing.assert_allclose(weights, list(TABLE_7.values()), atol=0.001)


def test_metrics_of_a_worked_example():
    y, second = np.array([0, 0, 0, 1]), np.array([0.1, 0.2, 0.9, 0.6])
    found = ranking.performance_metrics(y, np.c_[1 - second, second], np.ones(4))
    np.testing.assert_allclose(found, [3 / 4, 7 / 8, 3 / 4, 0.6 + 1 / 6, 2 / 3, 1 / 2])


def test_curve_costs_of_a_worked_example():
    validation = np.array([[[0.5, 0.5], [0.9, 0.9]], [[0.4, 0.6], [0.6, 0.8]], [[0.3, 0.7]] * 2])
    train = np.ones((3, 2, 2)) * np.array([1, 0.7, 0.9])[:, None, None]
    costs = ranking.curve_costs(np.array([10, 20]), train, validation)
    np.testing.assert_allclose(costs, [[0, 0.25, 0], [0.5, 0, 0.5], [1, 1, 1]])


def test_the_elbow_finds_planted_clusters():
    group = np.arange(16) % 5
    profiles = np.eye(5)[group] + np.random.default_rng(0).normal(0, 0.02, (16, 5))
    linkage = ranking.ward_linkage(profiles)
    squares = ranking.within_cluster_squares(linkage)
    assert ranking.elbow(squares) == 5
    within = sum(np.sum(group == g) * profiles[group == g].var(axis=0).sum() for g in range(5))
    assert squares[4] == pytest.approx(within)
    clusters = ranking.cut(linkage, 5)
    np.testing.assert_array_equal(clusters[:, None] == clusters, group[:, None] == group)


@pytest.mark.parametrize("y", [np.arange(90) % 2, np.repeat(range(4), [9, 7, 3, 11])])
def test_each_class_is_validated_on_its_future_once(y):
    splits = time_series_splits(y, 8)
    assert len(splits) == min(8, np.bincount(y).min() - 2)
    for past, held in splits:
        for label in np.unique(y):
            assert past[y[past] == label].max() < held[y[held] == label].min()
    assert sorted(np.concatenate([splits[0][0], *(held for _, held in splits)])) == [*range(len(y))]


def test_alpha_is_tuned_to_silence_members_that_only_add_noise():
    rng = np.random.default_rng(0)
    y, names = np.arange(120) % 2, MEMBERS[:8]
    second = [0.45 + 0.1 * y, *rng.random((7, 120))]
    predictions = {name: np.c_[1 - p, p] for name, p in zip(names, second, strict=True)}
    validation = Validation(y, np.ones(120), predictions, None, None, None)
    assert tune_alpha(validation, names, "kn", 0, None) > 3


def test_stacking_weighs_by_the_softmax_of_accuracy():
    weights = ranking.dynamic_weights(np.array([0.5, 1.0]), 2 * np.log(3))
    stacked = stack([np.array([[0.2, 0.8]]), np.array([[1.0, 0.0]])], weights)
    np.testing.assert_allclose(stacked, [[0.1, 0.4, 1.5, 0]])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("dt", DecisionTreeClassifier(random_state=3)),
        ("rf", ensemble.RandomForestClassifier(30, random_state=3)),
        ("et", ensemble.ExtraTreesClassifier(30, random_state=3)),
        ("gb", ensemble.GradientBoostingClassifier(n_estimators=30, learning_rate=0.2)),
        ("ab", ensemble.AdaBoostClassifier(n_estimators=30)),
        ("mlp", MLPClassifier(learning_rate_init=0.005, max_iter=60)),
        ("qda", QuadraticDiscriminantAnalysis(reg_param=0.1)),
        ("nb", GaussianNB()),
        ("lr", linear_model.LogisticRegression()),
        ("pc", linear_model.Perceptron()),
        ("sgd", linear_model.SGDClassifier()),
        ("rc", linear_model.RidgeClassifier()),
    ],
)
def test_stored_arrays_predict_as_scikit_learn_does(name, theirs, n_classes):
    rng = np.random.default_rng(0)
    y = rng.integers(n_classes, size=70)
    X, unseen = rng.normal(size=(2, 70, 3)) + np.eye(3)[y]
    if "random_state" in theirs.get_params():
        theirs.set_params(random_state=3)
    # A forest draws its bootstrap differently once it is given weights.
    theirs.fit(X, y, **({"sample_weight": np.ones(70)} if name == "rf" else {}))
    reloaded = new_member(name, 0, None)
    reloaded.load_state(fit_member(name, 3, None, X, y).state())
    if hasattr(theirs, "predict_proba"):
        tolerance = 2e-3 if name == "nb" else 1e-9
        expected = theirs.predict_proba(unseen)
        np.testing.assert_allclose(reloaded.predict_proba(unseen), expected, atol=tolerance)
    else:
        np.testing.assert_array_equal(reloaded.predict(unseen), theirs.predict(unseen))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MEMBERS)
def test_members_survive_constant_features_and_tiny_classes(name):
    y = np.arange(4) % 2
    for X in (np.zeros((4, 3)), np.eye(4)[:, :1], np.eye(4, 9)):
        found = fit_member(name, 0, "balanced", X, y).predict_proba(X + 1e3)
        np.testing.assert_allclose(found.sum(axis=1), 1)
