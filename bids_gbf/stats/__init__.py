"""Group statistics on arrays of participants × measurements, in which NaN is missing."""
