"""The DataModule, the LightningModules and the checkpoint format."""
