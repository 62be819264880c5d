import numpy as np
from numpy.testing import assert_allclose

from bids_gbf.stats.summaries import RunningMean, correlation, robust_z


def test_a_mean_needs_half_of_the_people():
    mean = RunningMean((3,))
    for row in ([1, 1, 1], [2, 5, np.nan], [3, np.nan, np.nan], [6, np.nan, np.nan]):
        mean.add(np.array(row))
    assert_allclose(mean.mean, [3, 3, np.nan])


def test_correlation_uses_what_both_have():
    assert_allclose(correlation(np.array([1, 2, 3, np.nan]), np.array([6, 4, 2, 100])), -1)
    assert np.isnan(correlation(np.ones(4), np.arange(4.0)))


def test_an_outlier_does_not_hide_itself_and_a_trifle_is_none():
    assert_allclose(robust_z(np.array([1, 2, 3, 4, 1003.0]), 0)[-1], 1000 / 1.4826, rtol=1e-4)
    assert robust_z(np.array([0, 0, 0, 0, 1.0]), least_spread=2)[-1] == 0.5
    assert np.isnan(robust_z(np.array([0, 0, 0, 100.0]), 1)).all()
