"""`make test` runs the quick tier: everything that is not marked `slow`."""

import pytest


def slow(*values, **options):
    """One set of a test's parameters that only the slow tier runs."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def quick_for(chosen, values):
    """All `values` of one parameter, of which the quick tier runs only the `chosen` ones."""
    assert all(value in values for value in chosen)
    return [value if value in chosen else slow(value) for value in values]
