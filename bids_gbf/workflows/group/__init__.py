"""The group level, which reads only the participants' derivatives. `level.py` has its outline."""

from bids_gbf.workflows.group.level import run_group_level

__all__ = ["run_group_level"]
