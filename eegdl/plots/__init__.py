"""Plain arrays to figures."""
