"""Networks and classical decoders, and their registry."""
