"""Wilcoxon's signed-rank test, for thousands of cells at once."""

import numpy as np

from timbre_torch.core.precision import Array

# Proportions that differ by less are equal, and only rounding could rank them.
_DECIMALS = 12
_MOST_FOR_PERMUTATIONS = 13  # as in SciPy


def signed_rank_p(differences: Array, alternative: str) -> Array:
    """P-values along the first axis; 1 where nobody differs."""
    try:
        from scipy.stats import wilcoxon
    except ImportError as error:
        raise ImportError(
            "analyse_bubbles needs SciPy; install it with: pip install 'timbre-torch[studies]'"
        ) from error
    differences = differences.round(_DECIMALS)
    p_values, testable = np.ones(differences.shape[1:]), differences.any(0)
    if testable.any() and 1 < len(differences) <= _MOST_FOR_PERMUTATIONS:
        p_values[testable] = _by_permutation(differences[:, testable], alternative)
    elif testable.any():
        p_values[testable] = wilcoxon(differences[:, testable], alternative=alternative).pvalue
    return p_values


def _by_permutation(differences: Array, alternative: str) -> Array:
    """What `wilcoxon` gives. Where there are ties, it ranks every permutation anew, for hours."""
    from scipy.stats import permutation_test, rankdata

    ranks = rankdata(np.abs(differences), axis=0) - (differences == 0).sum(0)
    signed = np.sort(np.sign(differences) * ranks, axis=0)
    patterns, of_cell = np.unique(signed, axis=1, return_inverse=True)
    found = permutation_test(
        (patterns,),
        np.sum,
        permutation_type="samples",
        vectorized=True,
        n_resamples=np.inf,
        batch=64,
        alternative=alternative,
    )
    return np.asarray(found.pvalue[of_cell.ravel()])
