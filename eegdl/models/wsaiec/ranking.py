"""The paper's scores, ranks, clusters and weights, as arithmetic on tables."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.special import softmax

from eegdl.arrays import Array
from eegdl.transforms.features.numerics import divide

METRICS = ("accuracy", "precision", "recall", "f1", "auc", "kappa")
CURVE_TERMS = ("area", "convergence", "stability")

# A meta-classifier and two members to weigh against each other.
_FEWEST_CLUSTERS = 3


def performance_metrics(y: Array, probabilities: Array, weights: Array) -> Array:
    """The six ``METRICS``. Those of single classes are averaged by the classes' weight."""
    from sklearn import metrics

    predicted = probabilities.argmax(axis=1)
    accuracy = metrics.accuracy_score(y, predicted, sample_weight=weights)
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(
        y, predicted, average="weighted", sample_weight=weights, zero_division=0
    )
    one_hot = np.eye(probabilities.shape[1])[y]
    auc = metrics.roc_auc_score(one_hot, probabilities, average="weighted", sample_weight=weights)
    kappa = metrics.cohen_kappa_score(y, predicted, sample_weight=weights)
    return np.array([accuracy, precision, recall, f1, auc, kappa])


def overall_scores(metrics: Array) -> Array:
    """Equation 1 with equal weights: (members, 6) to (members,), higher being better."""
    return metrics.mean(axis=1)


def curve_costs(sizes: Array, train_scores: Array, validation_scores: Array) -> Array:
    """(members, 3) ``CURVE_TERMS`` from (members, sizes, folds) scores, 0 best and 1 worst.

    They are the area under the validation curve, the gap between the curves at the largest size,
    and the mean spread between folds (equations 2 to 4).
    """
    validation = validation_scores.mean(axis=2)
    area = np.trapezoid(validation, sizes)
    gap = np.abs(train_scores[:, -1].mean(axis=1) - validation[:, -1])
    spread = validation_scores.std(axis=2).mean(axis=1)
    return min_max(np.stack([-area, gap, spread], axis=1))


def min_max(table: Array) -> Array:
    # Rounding stops the last bits of equal scores from being stretched to the whole range.
    table = table.round(12)
    return divide(table - table.min(axis=0), np.ptp(table, axis=0))


def ranks(*costs: Array) -> Array:
    """Ranks from 1, lowest cost first. Later costs break ties, and then the order of members."""
    return np.lexsort(costs[::-1]).argsort() + 1


def overall_ranks(by_performance: Array, by_curve: Array) -> Array:
    """Equation 7 with equal weights. Ties go to the better learning curve, as in Table 6."""
    return ranks(by_performance + by_curve, by_curve)


def static_weights(member_ranks: Array) -> Array:
    """Equation 8, scaled to sum to 1."""
    return 1 / member_ranks / np.sum(1 / member_ranks)


def dynamic_weights(accuracies: Array, alpha: float) -> Array:
    """Equation 9."""
    return softmax(alpha * accuracies)


def within_cluster_squares(linkage: Array) -> Array:
    """The sum of squares within 1, 2, ... clusters of a Ward linkage."""
    return np.append(np.cumsum(linkage[:, 2] ** 2 / 2)[::-1], 0)


def elbow(squares: Array) -> int:
    """The number of clusters at which the curve lies furthest below the line through its ends."""
    below = np.linspace(squares[0], squares[-1], len(squares)) - squares
    return max(_FEWEST_CLUSTERS, int(below.argmax()) + 1)


def ward_linkage(profiles: Array) -> Array:
    return hierarchy.linkage(profiles, "ward")


def cut(linkage: Array, n_clusters: int) -> Array:
    """Each member's cluster, from 0. Unlike a cut by height, it is exact when distances tie."""
    n_members = len(linkage) + 1
    cluster = np.arange(n_members)
    for step, merged in enumerate(linkage[: n_members - n_clusters, :2]):
        cluster[np.isin(cluster, merged)] = n_members + step
    return np.unique(cluster, return_inverse=True)[1]
