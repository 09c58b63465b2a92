"""Fused CPU kernels, in Numba. Each repeats one operation, whose plain formula defines it.

An operation names the module that holds its kernel with `ops.running.kernels.fused`, which says
what that module provides. Nothing else imports these modules, since they import Numba.
"""
