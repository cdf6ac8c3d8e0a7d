from . import data, explain, models, training
from .commands.audit import audit
from .commands.compare import compare
from .commands.train import preprocess, train
from .commands.tune import tune
from .data.trials import Trials
from .decoder import Decoder, load
from .errors import InputError, InputWarning
from .estimator import EEGClassifier
from .explain.callbacks import AttributionCallback, FaithfulnessCallback
from .results.run import Run
from .training.datamodule import EEGDataModule
from .training.modules import Autoencoder, Classifier

__version__: str
__all__ = [
    "AttributionCallback",
    "Autoencoder",
    "Classifier",
    "Decoder",
    "EEGClassifier",
    "EEGDataModule",
    "FaithfulnessCallback",
    "InputError",
    "InputWarning",
    "Run",
    "Trials",
    "audit",
    "compare",
    "data",
    "explain",
    "load",
    "models",
    "preprocess",
    "train",
    "training",
    "tune",
]
