"""Kernels for the steps of loudness."""
