"""Weights & Biases: what a study logs, and a sender that keeps the network out of its way."""
