"""EEG and MEG source imaging with geometric basis functions.

The public API is the names in ``__all__``; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_gbf._version import __version__

if TYPE_CHECKING:
    from bids_gbf.api import make_inverse, read_source_estimate, template_forward

__all__ = ["__version__", "make_inverse", "read_source_estimate", "template_forward"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `bids-gbf --help` does not wait for MNE.
    if name in __all__:
        return getattr(import_module("bids_gbf.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
