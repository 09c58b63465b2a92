"""Procedures of the MATLAB toolbox (the 2016 revision) that the paper does not describe."""
