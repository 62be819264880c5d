"""Running the BIDS validator once for each state of the data set, however many jobs there are."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

from bids_gbf.dataset.validation import ValidatorUnavailable, validate
from bids_gbf.derivatives.atomic import discard_partials, write_text, writing_to
from bids_gbf.derivatives.state import claimed_if_free
from bids_gbf.workflows.fingerprints import fingerprint

logger = logging.getLogger(__name__)

_NOT_VALIDATED = ("derivatives", "sourcedata", "code")


def log_validation(root: Path, out: Path) -> None:
    log = out / "logs" / "bids-validator.txt"
    # Findings stop nothing, so there is no need to wait for a job that is looking for them.
    with claimed_if_free(out, "validation") as claim:
        if claim is None:
            return
        key, stamp = fingerprint([], sorted(_listing(root))), claim.read()
        try:
            findings = stamp["Findings"] if stamp.get("Dataset") == key else validate(root)
        except ValidatorUnavailable as error:
            logger.warning("The BIDS validator did not run: %s", error)
            return
        claim.stamp({"Dataset": key, "Findings": findings})
        discard_partials(log)
        if not findings:
            with writing_to(log):
                log.unlink(missing_ok=True)
            return
        write_text(log, "\n".join(findings) + "\n")
    logger.warning("The BIDS validator found %d error(s), listed in %s.", len(findings), log)


def _listing(root: Path) -> Iterator[tuple[str, int, int]]:
    for folder, inner, files in os.walk(root):
        inner[:] = [name for name in inner if name[0] != "." and name not in _NOT_VALIDATED]
        for path in (Path(folder, name) for name in files):
            status = path.stat() if os.access(path, os.R_OK) else path.lstat()
            yield path.relative_to(root).as_posix(), status.st_size, status.st_mtime_ns
