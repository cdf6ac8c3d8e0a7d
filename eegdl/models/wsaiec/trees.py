"""The five tree classifiers: fitted by scikit-learn, kept as one table of nodes."""

from typing import Any, Self

import numpy as np

from eegdl.arrays import Array, State
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight, probabilities
from eegdl.transforms.features.numerics import as_float32, in_chunks

# Selection fits each classifier some thirty times, and a few CSP features need no more trees.
N_TREES = 30
BOOSTING_RATE = 0.2


class Forest(ArrayEstimator):
    """A decision tree (``dt``), random forest (``rf``) or extra trees (``et``)."""

    def __init__(self, name: str, seed: int, class_weight: ClassWeight) -> None:
        super().__init__(class_weight)
        self.name, self.seed = name, seed

    def fit(self, X: Array, y: Array) -> Self:
        from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
        from sklearn.tree import DecisionTreeClassifier

        if self.name == "dt":
            model = DecisionTreeClassifier(random_state=self.seed)
        else:
            forest = RandomForestClassifier if self.name == "rf" else ExtraTreesClassifier
            model = forest(N_TREES, random_state=self.seed)
        model.fit(X, y, sample_weight=self.trial_weights(y))
        trees = [member.tree_ for member in getattr(model, "estimators_", [model])]
        self.learnt = _node_table(trees, [tree.value[:, 0] / len(trees) for tree in trees])
        return self

    def predict_proba(self, X: Array) -> Array:
        return _sum_of_leaves(self.learnt, X)


class Boosting(ArrayEstimator):
    """Gradient boosting (``gb``) or AdaBoost (``ab``): the softmax of a sum over trees."""

    def __init__(self, name: str, seed: int, class_weight: ClassWeight) -> None:
        super().__init__(class_weight)
        self.name, self.seed = name, seed

    def fit(self, X: Array, y: Array) -> Self:
        self.learnt = self._gradient(X, y) if self.name == "gb" else self._adaptive(X, y)
        return self

    def predict_proba(self, X: Array) -> Array:
        return probabilities(self.learnt["start"] + _sum_of_leaves(self.learnt, X))

    def _gradient(self, X: Array, y: Array) -> State:
        from sklearn.ensemble import GradientBoostingClassifier

        model = GradientBoostingClassifier(
            n_estimators=N_TREES, learning_rate=BOOSTING_RATE, random_state=self.seed
        ).fit(X, y, sample_weight=self.trial_weights(y))
        start = np.log(self.priors(y))
        # A stage has a tree for each class, or of two classes only for the second.
        scored = np.eye(len(start))[-model.estimators_.shape[1] :]
        trees = [member.tree_ for member in model.estimators_.flat]
        values = [
            BOOSTING_RATE * tree.value[:, 0] * scored[number % len(scored)]
            for number, tree in enumerate(trees)
        ]
        return {"start": start, **_node_table(trees, values)}

    def _adaptive(self, X: Array, y: Array) -> State:
        from sklearn.ensemble import AdaBoostClassifier

        n_classes = y.max() + 1
        model = AdaBoostClassifier(n_estimators=N_TREES, random_state=self.seed)
        try:
            model.fit(X, y, sample_weight=self.trial_weights(y))
        except ValueError as error:
            if "worse than random" not in str(error):
                raise
            # AdaBoost gives up when no stump beats chance, as on constant features.
            return self._gradient(X, y)
        weights = model.estimator_weights_ / model.estimator_weights_.sum()
        trees = [member.tree_ for member in model.estimators_]
        votes = np.eye(n_classes) * n_classes / (n_classes - 1) ** 2
        values = [
            weight * votes[tree.value[:, 0].argmax(axis=1)]
            for tree, weight in zip(trees, weights, strict=False)
        ]
        return {"start": np.zeros(n_classes), **_node_table(trees, values)}


def _node_table(trees: list[Any], values: list[Array]) -> State:
    """The nodes of all trees, end to end. A leaf has feature -1, and is its own child."""
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.stack([tree.children_left, tree.children_right], axis=1)
        children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
    return {
        "roots": roots,
        "depth": int(max(tree.max_depth for tree in trees)),
        "children": np.concatenate(children),
        "features": np.concatenate([tree.feature for tree in trees]).clip(min=-1),
        "thresholds": np.concatenate([tree.threshold for tree in trees]),
        "values": np.concatenate(values),
    }


def _sum_of_leaves(table: State, X: Array) -> Array:
    def descend(chunk: Array) -> Array:
        nodes = np.tile(table["roots"], (len(chunk), 1))
        for _ in range(table["depth"]):
            tested = np.take_along_axis(chunk, table["features"][nodes], axis=1)
            nodes = table["children"][nodes, (tested > table["thresholds"][nodes]).astype(int)]
        return table["values"][nodes].sum(axis=1)

    # The thresholds were chosen on float32 values.
    return in_chunks(descend, as_float32(X), len(table["roots"]) * table["values"].shape[1])
