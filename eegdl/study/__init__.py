"""Configs, folds, workers, tracking and the report."""
