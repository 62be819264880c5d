"""What libraries read from the environment as they are imported. Call these before that.

In a container there may be no user name, no home folder and no /tmp to write to.
"""

import atexit
import getpass
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from bids_gbf.derivatives.atomic import writing_to

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
# These follow the home folder unless they are set, and the host's values reach into Apptainer.
_FOLDER_VARIABLES = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")


def settle_environment(work: Path) -> None:
    """`work` is used only where the usual folders cannot be written to."""
    # ICLabel runs on onnxruntime, which would otherwise report its use to its maker.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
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


def thread_variables(n_threads: int) -> dict[str, str]:
    return dict.fromkeys(_THREAD_VARIABLES, str(n_threads))


@contextmanager
def limited_threads(n_threads: int) -> Iterator[None]:
    """For the libraries that are loaded already, and for those that will be."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(thread_variables(n_threads))
    try:
        with threadpool_limits(n_threads):
            yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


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
