"""From a command's outcome to its message and exit code."""

import sys
import traceback
from collections.abc import Callable, Sequence

from bids_gbf.problems import GbfError, explained

_INTERRUPTED = 130


def exit_code_of(command: Callable[[], int], arguments: Sequence[str]) -> int:
    try:
        return command()
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to go on.", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        if {"-v", "--verbose"} & set(arguments):
            traceback.print_exc()
        print(f"Error: {explained(error)}", file=sys.stderr)
        return error.exit_code if isinstance(error, GbfError) else 1
