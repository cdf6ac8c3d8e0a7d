"""A decoder on disk: its format, what it reads, feeding it new data, and export."""
