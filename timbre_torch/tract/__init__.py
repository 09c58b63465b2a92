"""Tract features: pulses, tones and noise (van Elburg and Andringa, 2017).

Equation numbers in this folder are that paper's.
"""
