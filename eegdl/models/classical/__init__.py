"""Decoders that are not neural networks. Each predicts from plain arrays."""
