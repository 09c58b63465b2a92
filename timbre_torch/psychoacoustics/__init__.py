"""Loudness, sharpness, fluctuation strength and dissonance."""
