"""The modulation power spectrum of Thoret, Depalle and McAdams (2016), and its filter.

Equation numbers in this folder are that paper's.
"""
