"""Locks between jobs. The system releases them when a job dies, so none is ever stale."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

logger = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, work: str, *, wait: bool = True) -> Iterator[bool]:
    """Hold the lock for some `work`. Without `wait`, yields False if another job has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    is_ours = _acquire(lock, work, wait)
    try:
        yield is_ours
    finally:
        lock.release()


def _acquire(lock: BaseFileLock, work: str, wait: bool) -> bool:
    try:
        lock.acquire(timeout=1 if wait else 0)
    except Timeout:
        if not wait:
            return False
        logger.info("Waiting for another job, which is working on %s", work)
        lock.acquire(poll_interval=0.5)
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        _warn_once(Path(lock.lock_file).parent)
    return True


@cache
def _warn_once(folder: Path) -> None:
    logger.warning(
        "The file system of %s has no locks. Jobs that run at once may repeat shared work, and "
        "must not be given the same recording.",
        folder,
    )
