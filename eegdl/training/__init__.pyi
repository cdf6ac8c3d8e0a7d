from .augmentation import Augmentation
from .datamodule import EEGDataModule
from .modules import Autoencoder, Classifier

__all__ = ["Augmentation", "Autoencoder", "Classifier", "EEGDataModule"]
