import os
from unittest.mock import Mock

import numpy as np
import pytest

from bids_gbf.head import cache

VALUES = np.arange(1000.0)


def test_an_array_is_computed_once(empty_cache):
    compute = Mock(return_value=VALUES)
    for _ in range(2):
        np.testing.assert_array_equal(cache.cached_array("a", compute), VALUES)
    assert compute.call_count == 1


@pytest.mark.parametrize("n_bytes", [0, 20, 500])
def test_a_truncated_file_is_replaced(empty_cache, n_bytes):
    cache.cached_array("a", lambda: VALUES)
    os.truncate(empty_cache / "a.npy", n_bytes)
    np.testing.assert_array_equal(cache.cached_array("a", lambda: VALUES), VALUES)
    np.testing.assert_array_equal(np.load(empty_cache / "a.npy"), VALUES)


def test_an_unwritable_cache_costs_only_time(empty_cache, caplog):
    empty_cache.write_text("a file where the folder should be")
    compute = Mock(return_value=VALUES)
    np.testing.assert_array_equal(cache.cached_array("a", compute), VALUES)
    assert compute.call_count == 1
    assert "BIDS_GBF_CACHE" in caplog.text


def test_only_the_oldest_expendable_arrays_give_way(empty_cache, monkeypatch):
    monkeypatch.setattr(cache, "_EXPENDABLE_BYTES", 2.5 * VALUES.nbytes)
    cache.cached_array("template", lambda: VALUES)
    for age, name in enumerate("abc"):
        cache.cached_array(name, lambda: VALUES, expendable=True)
        os.utime(empty_cache / "recent" / f"{name}.npy", (age, age))
    assert {path.stem for path in empty_cache.rglob("*.npy")} == {"template", "b", "c"}


def test_keys_follow_values_but_not_rounding_error():
    assert cache.digest(VALUES) == cache.digest(VALUES + 1e-12) != cache.digest(VALUES + 1e-5)
