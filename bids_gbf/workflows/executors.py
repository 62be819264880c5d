"""Running one job a participant, side by side where processors and memory allow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import joblib
import psutil
from threadpoolctl import threadpool_limits

from bids_gbf.workflows.options import Options

Item = TypeVar("Item")
Result = TypeVar("Result")
_BYTES_A_WORKER = 1.5e9


@dataclass(frozen=True)
class Resources:
    n_workers: int
    n_threads: int  # in each


def share_out(options: Options, n_jobs: int) -> Resources:
    processors = options.nprocs or joblib.cpu_count()
    memory = options.mem or psutil.virtual_memory().available
    by_processors = processors // (options.omp_nthreads or 1)
    n_workers = max(1, min(n_jobs, by_processors, int(memory // _BYTES_A_WORKER)))
    return Resources(n_workers, options.omp_nthreads or max(1, processors // n_workers))


def run_jobs(
    job: Callable[[Item], Result], items: Sequence[Item], resources: Resources
) -> Iterator[Result]:
    """The results, as they finish."""
    if resources.n_workers == 1:
        with threadpool_limits(resources.n_threads):
            yield from map(job, items)
        return
    with joblib.parallel_config("loky", inner_max_num_threads=resources.n_threads):
        parallel = joblib.Parallel(resources.n_workers, return_as="generator_unordered")
        yield from parallel(joblib.delayed(job)(item) for item in items)
