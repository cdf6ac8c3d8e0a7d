import io
import json

import numpy as np
import pytest

from eegdl.errors import InputError
from eegdl.models.classical.csp_lda import CspLda
from eegdl.models.wsaiec import MEMBERS, WsAiec, select_members
from eegdl.models.wsaiec.ranking import CURVE_TERMS
from eegdl.models.wsaiec.selection import Criteria, select
from eegdl.models.wsaiec.validation import Validation
from eegdl.plots.wsaiec import figures

pytestmark = pytest.mark.filterwarnings("error")
Y = np.arange(60) % 3


def planted(y, seed=0, n_chans=6, gain=1.6):
    X = np.random.default_rng(seed).normal(size=(len(y), n_chans, 64))
    X[np.arange(len(y)), y] *= gain
    return (1e-6 * X).astype(np.float32)


def plain_copy(value):
    """Rebuild a state from only the types that a checkpoint can hold."""
    if type(value) is dict:
        return {key: plain_copy(item) for key, item in value.items()}
    if type(value) is list:
        return [plain_copy(item) for item in value]
    if type(value) is np.ndarray:
        assert value.dtype.kind in "if"
        return value.copy()
    assert type(value) in (str, int, float, type(None))
    return value


@pytest.fixture(scope="module")
def selected():
    return WsAiec(6, 3, folds=2).fit(planted(Y), Y)


@pytest.fixture(scope="module")
def paper():
    return WsAiec(6, 3, members="paper", folds=3).fit(planted(Y), Y)


@pytest.mark.parametrize("which", ["selected", "paper"])
def test_learns_and_reloads_exactly(which, request):
    model, X = request.getfixturevalue(which), planted(Y, seed=1)
    assert np.mean(model.predict(X) == Y) > 0.85
    X[0], X[1, :5] = 0, 0
    found = model.predict_proba(X)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_allclose(model.predict_proba(X[7:8]), found[7:8], atol=1e-9)
    reloaded = WsAiec(6, 3, members="auto" if which == "selected" else "paper")
    reloaded.load_state(plain_copy(model.state()))
    np.testing.assert_array_equal(reloaded.predict_proba(X), found)
    assert json.loads(json.dumps(reloaded.details())) == model.details()


def test_shuffled_labels_score_at_chance_in_validation_too():
    # With this many channels, CSP fitted on all the trials would separate any labels.
    y, unseen = np.arange(400) % 2, np.random.default_rng(1).permutation(400) % 2
    model = WsAiec(40, 2, folds=2).fit(planted(y, n_chans=40)[:60], unseen[:60])
    assert np.mean(model.details()["selection"]["metrics"]["accuracy"]) < 0.65
    assert np.mean(model.predict(planted(y, 2, n_chans=40)) == unseen) == pytest.approx(
        0.5, abs=0.1
    )


@pytest.mark.parametrize(("counts", "folds"), [((9, 8, 3, 10), 8), ((15, 15), 2)])
def test_small_folds_with_classes_in_blocks(counts, folds):
    y = np.repeat(range(len(counts)), counts)
    model = WsAiec(6, len(counts), folds=folds, class_weight="balanced").fit(planted(y), y)
    assert np.isfinite(model.predict_proba(planted(y, 1))).all()


def test_a_class_too_small_to_validate_is_explained():
    with pytest.raises(InputError, match="at least 3 of every class, and the rarest has 2"):
        WsAiec(6, 3).fit(planted(Y)[:8], Y[:8])


def test_one_member_alone_is_that_classifier():
    X, unseen = planted(Y, gain=1.2), planted(Y, 1, gain=1.2)
    model = WsAiec(6, 3, members=["lda"]).fit(X, Y)
    expected = CspLda(6, 3).fit(X, Y).predict_proba(unseen)
    np.testing.assert_allclose(model.predict_proba(unseen), expected, atol=1e-6)
    assert figures([model.details()]) == {}


def test_best_runs_the_first_ranked_alone(selected):
    details = WsAiec(6, 3, members="best", folds=2).fit(planted(Y), Y).details()
    assert (details["members"], details["meta"]) == ([selected.details()["best"]], None)


def test_static_weights_on_features():
    X = np.log(planted(Y).var(axis=2, keepdims=True))
    model = WsAiec(6, 3, is_signal=False, members=["nb", "lda"], ranks=[3, 1], weighting="static")
    assert np.mean(model.fit(X, Y).predict(X) == Y) > 0.9
    assert model.details()["weights"] == pytest.approx([0.25, 0.75])


def test_pooled_selection_gives_arguments():
    names = np.array(["left", "right", "feet"])
    datasets = [(planted(Y), names[Y]), (planted(Y % 2, n_chans=3), Y % 2)]
    selection = select_members(datasets, folds=1, size=4)
    args = json.loads(json.dumps(selection.as_args()))
    details = WsAiec(6, 3, folds=2, alpha=2, **args).fit(planted(Y), Y).details()
    assert len(details["members"]) == 3
    assert {key: details[key] for key in args} == args
    with pytest.raises(InputError, match="Data set 0"):
        select_members([(planted(Y), Y[:5])])


def graded_validation(reverse=False):
    """Accuracy falls along MEMBERS, in four tiers; the gap to training closes along them."""
    y = np.arange(200) % 2
    errors = np.arange(16) + 20 * (np.arange(16) // 4)
    errors = errors[::-1] if reverse else errors
    predictions = [np.eye(2)[y ^ (np.arange(200) < count)] for count in errors]
    scores = np.ones((16, 2, 2)) * (1 - errors / 200)[:, None, None]
    train = scores + (scores - 0.6) / 10
    by_member = dict(zip(MEMBERS, predictions, strict=True))
    return Validation(y, np.ones(200), by_member, np.array([5, 10]), train, scores)


@pytest.mark.parametrize(
    ("ranking", "terms", "size", "expected"),
    [
        ("both", ["area"], 4, [0, 4, 8, 12]),
        ("both", ["convergence"], 4, [15, 11, 7, 3]),
        ("performance", CURVE_TERMS, 3, [0, 1, 2]),
        ("learning-curve", ["convergence"], 3, [15, 14, 13]),
    ],
)
def test_ablations_choose_what_their_ranking_favours(ranking, terms, size, expected):
    chosen = select([graded_validation()], Criteria(ranking, terms, size))
    assert [chosen.meta, *chosen.members] == [MEMBERS[index] for index in expected]


def test_pooling_follows_the_majority_of_data_sets():
    validations = [graded_validation(), graded_validation(True), graded_validation(True)]
    assert select(validations, Criteria("performance", CURVE_TERMS, 2)).meta == MEMBERS[-1]


def test_figures(selected, paper):
    assert list(figures([paper.details()])) == ["weights"]
    drawn = figures([selected.details()] * 2)
    assert list(drawn) == ["rankings", "learning-curves", "dendrogram", "weights"]
    widths = [bar.get_width() for bar in drawn["weights"].axes[0].patches]
    assert widths == pytest.approx(sorted(selected.details()["weights"], reverse=True))
    for figure in drawn.values():
        figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ({"members": "lda"}, r"a list such as \[lda"),
        ({"members": ["lda", "knn"]}, "Did you mean 'kn'"),
        ({"members": ["lda", "lda"]}, "repeats"),
        ({"members": []}, "must be a list"),
        ({"meta": "svm"}, "meta cannot be set"),
        ({"members": ["lda", "nb"], "ranks": [1]}, "each of 2 members"),
        ({"members": "paper", "size": 4}, "skipped"),
        ({"size": 17}, "16 classifiers"),
        ({"curve_terms": ["auc"]}, "area, convergence, stability"),
        ({"weighting": "static", "alpha": 2}, "no effect"),
        ({"is_signal": False, "components": 2}, "given features"),
    ],
)
def test_bad_arguments_name_their_cause(args, message):
    with pytest.raises(InputError, match=message):
        WsAiec(6, 3, **args)
