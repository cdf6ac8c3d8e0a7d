"""Layers that give the results of EEGNet's plain ones with less arithmetic."""
