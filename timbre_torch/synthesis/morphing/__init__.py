"""Sounds between two others."""
