from .datamodule import EEGDataModule
from .modules import Autoencoder, Classifier

__all__ = ["Autoencoder", "Classifier", "EEGDataModule"]
