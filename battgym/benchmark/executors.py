"""Running independent jobs: here, in local processes, or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from threading import Thread
from typing import Any

from battgym.errors import InputError, integer_in, require_extra

Job = tuple[Any, ...]  # a function, then its arguments


def run_jobs(jobs: Sequence[Job], processes: int = 1, scheduler: str | None = None) -> Iterator[tuple[int, Any]]:
    """Yield each job's index and result as it finishes."""
    integer_in("jobs", processes, 1)
    if scheduler is not None:
        yield from _on_cluster(jobs, scheduler)
    elif processes == 1:
        for index, (function, *arguments) in enumerate(jobs):
            yield index, function(*arguments)
    else:
        pool = ProcessPoolExecutor(processes, get_context("spawn"), end_with_parent)
        try:
            futures = {pool.submit(*job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def end_with_parent() -> None:
    """In a child process: exit once the parent is gone, so that a killed run leaves nothing behind."""
    from multiprocessing import parent_process

    def watch() -> None:
        parent = parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()


def _on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[tuple[int, Any]]:
    require_extra("cluster", "distributed", "--scheduler")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: start one with `dask scheduler`") from error
    with client:
        # The scheduler gives the jobs of a lost worker to the others.
        futures = {client.submit(*job, pure=False): index for index, job in enumerate(jobs)}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), future.result()
