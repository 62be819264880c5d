"""BIDS out: names, atomic writers and readers."""
