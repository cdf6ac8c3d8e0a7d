"""Fitting a model to one fold, as a training plan says."""

from collections.abc import Sequence

from torch import nn

from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.splitting.folds import Fold
from eegdl.models.wrappers import Ensemble
from eegdl.training.alone import train_alone
from eegdl.training.base_module import History
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.fits import Fit, Start, Watch
from eegdl.training.grouped.fitting import members_of, train_in_stacks
from eegdl.training.process_state import kept_flags, quiet_lightning
from eegdl.training.settings import TrainingPlan


def data_module(trials: Trials, fold: Fold, plan: TrainingPlan, seed: int) -> EEGDataModule:
    balance = plan.balance
    return EEGDataModule(
        trials,
        fold,
        scope=plan.norm.scope,
        method=str(plan.norm.method),
        by_band=plan.norm.aligns_bands,
        features=str(plan.features.kind),
        feature_args=plan.features.args,
        oversampling=None if balance.method in ("none", "weights") else balance.method,
        oversampling_args=balance.args,
        batch_size=plan.optim.batch_size or 32,
        seed=seed,
    )


def fit(
    data: EEGDataModule,
    plan: TrainingPlan,
    seed: int,
    start: Start | None = None,
    watch: Watch | None = None,
) -> tuple[nn.Module, History]:
    """The trained model, on the CPU in evaluation mode, and its first member's history."""
    return fit_all([Fit(data, plan, seed, start, watch or Watch())])[0]


def fit_all(fits: Sequence[Fit]) -> list[tuple[nn.Module, History]]:
    """What ``fit`` gives for each. Networks that can share a pass do."""
    with quiet_lightning(), kept_flags():
        members = {fit: members_of(fit) for fit in fits}
        grouped = [member for each in members.values() for member in each]
        if grouped:
            n_stacked = min(len(grouped), grouped[0].load.most_stacked)
            # A group of several fits is short enough to start over.
            train_in_stacks(grouped, fits[0].saved(n_stacked) if len(fits) == 1 else None)
        trained = [
            ([member.network for member in own], own[0].history) if own else train_alone(fit)
            for fit, own in members.items()
        ]
    return [(_finished(networks), history) for networks, history in trained]


def _finished(networks: list[nn.Module]) -> nn.Module:
    model = networks[0] if len(networks) == 1 else Ensemble(networks)
    if not all(weight.isfinite().all() for weight in model.parameters()):
        raise InputError("Training diverged: the weights are not finite. Lower optim.lr.")
    return model.cpu().float().eval()
