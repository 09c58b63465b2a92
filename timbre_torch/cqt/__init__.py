"""The constant-Q transform, and Rafii's spectral envelope coefficients (CQT-SEC).

Equation numbers in this folder are that paper's.
"""
