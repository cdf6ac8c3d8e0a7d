"""Fitting many small networks as one, each as if it were alone."""
