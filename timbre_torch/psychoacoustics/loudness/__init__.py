"""Loudness by ISO 532-1, one file a stage."""
