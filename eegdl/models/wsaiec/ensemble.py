"""The WS-AIEC estimator."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from eegdl.arguments import check_count, check_positive
from eegdl.arrays import Array, State
from eegdl.errors import InputError, check_choice
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight
from eegdl.models.wsaiec.front_end import FrontEnd
from eegdl.models.wsaiec.members import MEMBERS, fit_member, new_member
from eegdl.models.wsaiec.ranking import CURVE_TERMS, dynamic_weights, static_weights
from eegdl.models.wsaiec.selection import PAPER, Criteria, Ranking, Selection, check_names, select
from eegdl.models.wsaiec.stacking import stack, tune_alpha
from eegdl.models.wsaiec.validation import CURVE_SHARES, Validation, validate
from eegdl.transforms.features.csp import count_components
from eegdl.transforms.features.numerics import in_chunks


class WsAiec(ArrayEstimator):
    """Weighted and stacked classifiers on CSP features, all chosen inside the training trials.

    Takes band-passed signals and fits CSP itself; features (not ``is_signal``) are used as given.

    Args:
        members: ``auto`` selects them, ``best`` selects and then runs the best classifier alone,
            ``paper`` takes the paper's. A list names them; a list of one runs it alone.
        meta: The meta-classifier over given members; ``svm`` by default.
        ranks: The overall ranks of listed members, for static weights; their order by default.
        weighting: ``dynamic`` is the softmax of ``alpha`` times validation accuracy, and
            ``static`` the inverse rank.
        alpha: Fixes what is otherwise tuned.
        ranking: What selection ranks by.
        curve_terms: The terms of the learning-curve ranking.
        size: How many classifiers are selected, the meta-classifier included; the elbow by default.
        folds: Of the time-series cross-validation.
        components: CSP filters.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        is_signal: bool = True,
        seed: int = 0,
        members: str | Sequence[str] = "auto",
        meta: str | None = None,
        ranks: Sequence[int] | None = None,
        weighting: Literal["dynamic", "static"] = "dynamic",
        alpha: float | None = None,
        ranking: Ranking = "both",
        curve_terms: Sequence[str] = CURVE_TERMS,
        size: int | None = None,
        folds: int = 8,
        components: int | None = None,
        class_weight: ClassWeight = None,
    ) -> None:
        super().__init__(class_weight)
        check_choice("weighting", weighting, ["dynamic", "static"])
        check_count("folds", folds)
        if alpha is not None:
            check_positive("alpha", alpha)
            if weighting == "static":
                raise InputError("alpha has no effect on static weights: leave one of them out.")
        if components is not None and not is_signal:
            raise InputError(
                "components counts the CSP filters that ws-aiec fits to signals, but it is given "
                "features. Leave components out, or set features.kind to raw."
            )
        self.criteria = Criteria(ranking, curve_terms, size)
        self.given = _given_selection(members, meta, ranks)
        if self.given and (ranking, tuple(curve_terms), size) != ("both", CURVE_TERMS, None):
            raise InputError(
                "ranking, curve_terms and size steer the selection, which is skipped when members "
                "are given. Leave them out, or set members to auto."
            )
        n_filters = count_components(components, n_chans, n_outputs) if is_signal else None
        self.front_end = FrontEnd(n_filters)
        self.best_alone = members == "best"
        self.seed, self.weighting, self.alpha, self.folds = seed, weighting, alpha, folds

    def fit(self, X: Array, y: Array) -> Self:
        prepared = self.front_end.prepare(X)
        if self.given:
            chosen = self.given
            validation = self._validate(prepared, y, chosen.members, [1.0])
            best = max(chosen.members, key=validation.accuracy)
        else:
            validation = self._validate(prepared, y, MEMBERS, CURVE_SHARES)
            chosen = select([validation], self.criteria)
            best = str(chosen.meta)
            if self.best_alone:
                chosen = replace(chosen, members=(best,), ranks=(1,), meta=None)

        accuracies = np.array([validation.accuracy(name) for name in chosen.members])
        alpha, weights, meta = None, static_weights(np.array(chosen.ranks)), None
        if chosen.meta:
            if self.weighting == "dynamic":
                alpha = self.alpha or tune_alpha(
                    validation, chosen.members, chosen.meta, self.seed, self.class_weight
                )
                weights = dynamic_weights(accuracies, alpha)
            held_out = stack([validation.predictions[name] for name in chosen.members], weights)
            meta = self._fitted(chosen.meta, held_out, validation.labels)

        front_end = self.front_end.fit(prepared, y)
        features = self.front_end.apply(front_end, prepared)
        self.learnt = {
            "front_end": front_end,
            "members": [self._fitted(name, features, y) for name in chosen.members],
            "meta": meta,
            "details": {
                **chosen.as_args(),
                "best": best,
                "accuracies": accuracies.tolist(),
                "weights": weights.tolist(),
                "alpha": None if alpha is None else float(alpha),
                "selection": chosen.details or None,
            },
        }
        return self

    def predict_proba(self, X: Array) -> Array:
        learnt, details = self.learnt, self.learnt["details"]
        features = in_chunks(
            lambda chunk: self.front_end.apply(learnt["front_end"], self.front_end.prepare(chunk)),
            X,
        )
        predictions = [
            self._predict(name, state, features)
            for name, state in zip(details["members"], learnt["members"], strict=True)
        ]
        if details["meta"] is None:
            return predictions[0]
        inputs = stack(predictions, np.array(details["weights"]))
        return self._predict(details["meta"], learnt["meta"], inputs)

    def details(self) -> State:
        """What was chosen and why, in values that JSON can hold.

        ``members`` with their ``ranks``, validation ``accuracies`` and ``weights``; ``meta``;
        ``alpha``; the ``best`` single classifier; and the tables of the ``selection``, which is
        None when members were given.
        """
        return deepcopy(self.learnt["details"])

    def _validate(
        self, prepared: Array, y: Array, members: Sequence[str], shares: Sequence[float]
    ) -> Validation:
        return validate(
            prepared,
            y,
            self.front_end,
            members,
            shares=shares,
            folds=self.folds,
            seed=self.seed,
            class_weight=self.class_weight,
        )

    def _fitted(self, name: str, X: Array, y: Array) -> State:
        return fit_member(name, self.seed, self.class_weight, X, y).state()

    def _predict(self, name: str, state: State, X: Array) -> Array:
        member = new_member(name, self.seed, self.class_weight)
        member.load_state(state)
        return member.predict_proba(X)


def _given_selection(
    members: str | Sequence[str], meta: str | None, ranks: Sequence[int] | None
) -> Selection | None:
    """The selection that the arguments spell out, or None if it is to be made."""
    if meta is not None:
        check_choice("meta", meta, MEMBERS)
    if isinstance(members, str):
        if members not in ("auto", "best", "paper"):
            raise InputError(
                f"members must be auto, best, paper, or a list such as [lda, nb], not {members!r}."
            )
        if ranks is not None or (meta is not None and members != "paper"):
            raise InputError(
                f"With members {members!r}, {'meta' if ranks is None else 'ranks'} cannot "
                "be set. Give members as a list, such as [lda, nb]."
            )
        return replace(PAPER, meta=meta or PAPER.meta) if members == "paper" else None

    check_names("members", members, MEMBERS)
    if ranks is None:
        ranks = list(range(1, len(members) + 1))
    if not isinstance(ranks, list | tuple) or len(ranks) != len(members):
        raise InputError(f"ranks must list a rank for each of {len(members)} members: {ranks!r}.")
    for value in ranks:
        check_count("Every rank", value)
    default = PAPER.meta if len(members) > 1 else None
    return Selection(tuple(members), tuple(map(int, ranks)), meta or default)
