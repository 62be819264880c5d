"""From a command's outcome to its message and exit code."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from bids_gbf.problems import GbfError, explained


class _Terminated(KeyboardInterrupt):
    """Docker and Slurm ask a job to stop with SIGTERM."""


def exit_code_of(command: Callable[[], int], arguments: Sequence[str]) -> int:
    try:
        with _stopping_when_asked():
            return command()
    except KeyboardInterrupt as stop:
        print("Interrupted. Run the same command again to go on.", file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except Exception as error:
        if {"-v", "--verbose"} & set(arguments):
            traceback.print_exc()
        print(f"Error: {explained(error)}", file=sys.stderr)
        return error.exit_code if isinstance(error, GbfError) else 1


@contextmanager
def _stopping_when_asked() -> Iterator[None]:
    """A container's first process would ignore SIGTERM, and any other would leave its workers."""

    def stop(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
