"""The array type used in annotations, and the spans of a mask.

Shapes and units are given where each array is declared.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Span = tuple[int, int]  # first sample, and one past the last


def spans_of(mask: Array) -> list[Span]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
