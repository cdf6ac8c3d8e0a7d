from .callbacks import AttributionCallback, FaithfulnessCallback
from .erd import erd_maps
from .explanation import Counterfactual, Explanation
from .findings import Findings
from .middle import Latents, MiddleLevel, Segments, middle_level
from .ranking import ndcg
from .summary import explanation_metrics, method_checks

__all__ = [
    "AttributionCallback",
    "Counterfactual",
    "Explanation",
    "FaithfulnessCallback",
    "Findings",
    "Latents",
    "MiddleLevel",
    "Segments",
    "erd_maps",
    "explanation_metrics",
    "method_checks",
    "middle_level",
    "ndcg",
]
