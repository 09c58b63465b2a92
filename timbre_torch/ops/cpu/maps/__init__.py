"""Kernels for maps (item, channel, frame) of levels."""
