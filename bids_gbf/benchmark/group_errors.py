"""How often the group tests find something in studies in which there is nothing to find."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bids_gbf.arrays import Array
from bids_gbf.stats.clusters import chains, cluster_tests
from bids_gbf.stats.design import ALPHA, Design
from bids_gbf.stats.permutation import permutation_tests

N_STUDIES = 1000
_N_COLUMNS = 68


def false_positive_rates(n_a: int, n_b: int = 0) -> dict[str, float]:
    """The share of seeded studies with any p_fwe under 0.05. Without `n_b` they are paired."""
    smallest = []
    adjacency = chains(1, _N_COLUMNS)
    for seed in range(N_STUDIES):
        design, rng = Design(n_a, n_b, seed), np.random.default_rng([n_a, n_b, seed])
        data = _people(n_a + n_b, rng)
        if design.is_paired:
            data -= _people(n_a, rng)
        (clustered,) = cluster_tests(design, [data], adjacency)
        by_mass = min((cluster.p_fwe for cluster in clustered.clusters), default=1)
        smallest.append((permutation_tests(design, [data]).p_fwe.min(), by_mass))
    rates = np.mean(np.array(smallest) < ALPHA, axis=0).tolist()
    return dict(zip(("largest t", "cluster mass"), rates, strict=True))


def _people(n: int, rng: np.random.Generator) -> Array:
    """Like regional power: skewed, alike in neighbours, and with a level of each person's own."""
    local = gaussian_filter1d(rng.gamma(2, size=(n, _N_COLUMNS)), 1.5, axis=1)
    return local * np.linspace(1, 3, _N_COLUMNS) + rng.normal(0, 0.5, (n, 1))
