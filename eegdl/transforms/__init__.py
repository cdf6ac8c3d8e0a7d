"""Filtering, windows, features and normalisation: fitted on training trials, then applied."""
