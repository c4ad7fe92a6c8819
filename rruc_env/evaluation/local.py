"""Jobs on this machine's cores."""

import os
import shutil
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from queue import LifoQueue

from rruc_env.evaluation.jobs import Job, Result, compile_solver
from rruc_env.evaluation.worker import Worker
from rruc_env.tiling import MEMORY_MB_PER_BUS, memory_limit_mb

PROCESS_MB = 400

Task = tuple[Job, Path]
"""A job, and the folder that its files go to."""
Finished = Generator[tuple[Job, Path, Result], None, None]


def default_workers(buses: int) -> int:
    """One for each core, as far as memory allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min(cores, memory_limit_mb() / (PROCESS_MB + 2 * MEMORY_MB_PER_BUS * buses))))


def search_path() -> list[str]:
    """Where a worker finds the modules that this process finds."""
    return [os.path.abspath(folder) for folder in sys.path]


def persist(worker: Worker, job: Job, folder: Path, on_period: Callable[[], object]) -> Result:
    """Being killed is not the agent's fault, so the job is tried once more."""
    result = worker.do(job, folder, on_period)
    if result.pop("killed", False) and not worker.closed:
        shutil.rmtree(folder, ignore_errors=True)
        result = worker.do(job, folder, on_period)
    return result


def run_locally(tasks: Sequence[Task], count: int, on_period: Callable[[Job], object]) -> Finished:
    compile_solver()
    workers = [Worker(search_path()) for _ in range(min(count, len(tasks)))]
    idle: LifoQueue[Worker] = LifoQueue()
    for worker in workers:
        idle.put(worker)

    def do(job: Job, folder: Path) -> tuple[Job, Path, Result]:
        worker = idle.get()
        try:
            return job, folder, persist(worker, job, folder, lambda: on_period(job))
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed([threads.submit(do, *task) for task in tasks]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()
        threads.shutdown()
        for worker in workers:
            worker.release()
