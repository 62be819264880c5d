"""`bids-gbf`, the BIDS App."""

import sys
from collections.abc import Sequence

from bids_gbf.cli.outcome import exit_code_of
from bids_gbf.cli.parsing import parse_options


def main(arguments: Sequence[str] | None = None) -> int:
    given = sys.argv[1:] if arguments is None else arguments
    return exit_code_of(lambda: _run(given), given)


def _run(arguments: Sequence[str]) -> int:
    options = parse_options(arguments)
    # Imported late, so that --help and usage errors do not wait for MNE.
    from bids_gbf.workflows.levels import run_level

    return run_level(options)
