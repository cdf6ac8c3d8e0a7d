"""Attributions, their grading, and the callbacks that run them."""
