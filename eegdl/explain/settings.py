"""The ``explain`` section of a config."""

from dataclasses import dataclass, field
from typing import Literal

GRADIENT_METHODS = (
    "saliency",
    "input-x-gradient",
    "guided-backprop",
    "deeplift",
    "deepshap",
    "ig",
    "lrp",
    "lrp-alpha-beta",
)
PERTURBATION_METHODS = ("lime", "occlusion", "permutation")
METHODS = (*GRADIENT_METHODS, *PERTURBATION_METHODS)
DEFAULT_METHODS = ("saliency", "deeplift", "ig", "lrp")
# The first of these that a run has speaks for it. Its test trials have no say in that.
BY_PREFERENCE = (
    *("deeplift", "ig", "lrp", "deepshap", "occlusion", "lime", "input-x-gradient"),
    *("lrp-alpha-beta", "permutation", "saliency", "guided-backprop"),
)
# The modules of ``eegdl.analyses`` that a key below turns on, in the order of the report.
OPTIONAL_ANALYSES = (
    *("decoder_and_data", "learned_filters", "erd", "carry_over", "middle_level"),
    *("electrode_selection", "counterfactuals"),
)


@dataclass
class ExplainSettings:
    """Which explanations are made of the test trials, and how they are graded.

    Attributes:
        methods: Attribution methods; [] for none. By default saliency, deeplift, ig and lrp, or
            occlusion for a model without a gradient.
        units: What relevance is summed over: channel, time, band, or cell (an electrode in one
            segment, or a single feature). By default all that the input has, except cell.
        target: The class that maps and curves are for: predicted, true, or a class's name.
        trials: Draw maps and curves of only the correctly classified trials, or of all.
        max_trials: Most trials explained in a fold, spread evenly over the classes. By default
            200, of which 12 to 48 get maps and curves.
        baseline: What deeplift and ig compare a trial with.
        replacement: What takes the place of a removed part.
        segment: Seconds in a time segment.
        bands: Band name to [low, high] in Hz, for signals.
        steps: Integration steps of ig; raised for trials on which they are too few.
        epsilon: Stabiliser of lrp.
        alpha: Weight of positive contributions in lrp-alpha-beta; beta is alpha - 1.
        alone: Also score each part on its own, in order of relevance.
        average: Also grade the training trials' average relevance, beside each trial's own.
        sanity: Compare the maps with those after randomising the weights, and the labels.
        erd: Draw ERD/ERS maps of the test trials.
        middle: Middle-level explanations to make.
        select: Refit on the top k electrodes, and on k random ones, for each k here.
        counterfactuals: Search a counterfactual from each trial to each other class.
        figures: Also save the report's figures in these formats.
    """

    methods: list[str] | None = None
    units: list[str] | None = None
    target: str = "predicted"
    trials: Literal["correct", "all"] = "correct"
    max_trials: int | None = None
    baseline: Literal["zero", "mean", "noise"] = "zero"
    replacement: Literal["zero", "noise"] = "zero"
    segment: float = 0.5
    bands: dict[str, list[float]] | None = None
    steps: int = 12
    epsilon: float = 1e-6
    alpha: float = 2.0
    alone: bool = False
    average: bool = False
    sanity: bool = False
    erd: bool = False
    middle: list[Literal["segments", "nested", "vae"]] = field(default_factory=list)
    select: list[int] = field(default_factory=list)
    counterfactuals: bool = False
    figures: list[Literal["svg", "pdf"]] = field(default_factory=list)
