"""Named features."""
