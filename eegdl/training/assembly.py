"""From a training plan to an untrained model that fits a pipeline's output."""

from torch import nn

from eegdl.arguments import check_count
from eegdl.errors import InputError
from eegdl.models import registry
from eegdl.models.estimator_module import EstimatorModule
from eegdl.models.wrappers import Cropped, Ensemble
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.pipeline import InputPipeline


def assemble_all(plan: TrainingPlan, pipeline: InputPipeline) -> nn.Module:
    """The whole untrained model."""
    members = [assemble(each, pipeline) for each in plan.members()]
    return members[0] if len(members) == 1 else Ensemble(members)


def assemble(plan: TrainingPlan, pipeline: InputPipeline, seed: int = 0) -> nn.Module:
    """One ensemble member: a network, inside crop averaging if it crops, or an estimator."""
    model, layout, axes = plan.model, pipeline.layout, pipeline.axes
    name = str(model.name)
    spec = registry.lookup(name)
    if spec.signals_only and not axes.is_signal:
        raise InputError(
            f"Model {name!r} reads signals, not features. Set features.kind to raw, "
            "or use a model for features, such as mlp, svm or knn."
        )
    n_rows, n_columns = pipeline.shape
    length = _crop_length(plan, pipeline) if model.crop else n_columns
    args = dict(model.args)
    if plan.balance.method == "weights" and spec.kind == "estimator":
        if not spec.takes_class_weights():
            raise InputError(f"Model {name!r} takes no class weights. Use an oversampler.")
        args["class_weight"] = "balanced"
    built = registry.build_from(
        name,
        args,
        n_chans=n_rows,
        n_times=length,
        n_outputs=len(layout.classes),
        sfreq=layout.sfreq,
        ch_names=axes.rows,
        classes=layout.classes,
        frequencies=layout.frequencies,
        is_signal=axes.is_signal,
        seed=seed,
    )
    if spec.kind == "estimator":
        return EstimatorModule(built)
    return built if length == n_columns else Cropped(built, length, model.crops or 1)


def _crop_length(plan: TrainingPlan, pipeline: InputPipeline) -> int:
    model, layout = plan.model, pipeline.layout
    if registry.lookup(str(model.name)).kind != "network" or not pipeline.axes.is_signal:
        raise InputError("model.crop is for networks that classify signals. Set it to 0.")
    check_count("model.crops", model.crops or 0)
    length = round((model.crop or 0) * layout.sfreq)
    if not 2 <= length <= layout.n_times:
        raise InputError(
            f"model.crop is {model.crop:g} s, but must lie between two samples and the "
            f"{layout.n_times / layout.sfreq:g} s of a trial. 0 turns crops off."
        )
    return length
