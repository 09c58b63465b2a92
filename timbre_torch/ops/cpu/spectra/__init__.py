"""Kernels for short-time spectra, and for what is measured on them."""
