"""What libraries read from the environment as they are imported. Settle it before that.

In a container there may be no user name, no home folder and no /tmp to write to.
"""

import atexit
import gc
import getpass
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bids_gbf.problems import writing_to

# These follow the home folder unless they are set, and the host's values reach into Apptainer.
_FOLDER_VARIABLES = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")


def settle_environment(work: Path) -> None:
    """`work` is used only where the usual folders cannot be written to."""
    # ICLabel runs on onnxruntime, which would otherwise report its use to its maker.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    # NumPy and SciPy each bring an OpenBLAS, whose idle threads would spin on each other's cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = "bids_gbf"
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        os.environ["TMPDIR"] = tempfile.tempdir = _scratch(work)
    for variable in _FOLDER_VARIABLES:
        if variable in os.environ and not _is_writable(Path(os.environ[variable])):
            del os.environ[variable]
    if not _has_home():
        os.environ["HOME"] = _scratch(Path(tempfile.gettempdir()))
        os.environ.setdefault("NUMBA_CACHE_DIR", os.environ["HOME"])
        # That home goes with this job, and head models should outlast it.
        if "XDG_CACHE_HOME" not in os.environ:
            os.environ.setdefault("BIDS_GBF_CACHE", str(work / "cache"))


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Keep the garbage collector from searching what the block imports, then or later.

    Modules hold no garbage, but so many objects that searching them would take seconds.
    """
    if gc.get_freeze_count() or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)  # nor is a last search needed


def _has_home() -> bool:
    try:
        home = Path.home()
    except RuntimeError:
        return False
    return home.is_dir() and _is_writable(home)


def _is_writable(folder: Path) -> bool:
    """Whether it can be written to, once it is made."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError:
        return False
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def _scratch(parent: Path) -> str:
    with writing_to(parent):
        parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix="bids_gbf-", dir=parent)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
