"""Independent tasks on several cores, with one progress count."""

import multiprocessing
import signal
from collections.abc import Callable, MutableSequence, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol, TypeVar

from config.errors import OperationError

Progress = Callable[[int, int], None]
T_co = TypeVar("T_co", covariant=True)

_STEPS_PER_TASK = 1000
_POLL_S = 0.25
# In a worker, each task's steps, in memory that the parent shares.
_shared: list[MutableSequence[int]] = []


class Task(Protocol[T_co]):
    """Must survive pickling, as a `functools.partial` of a module's function does."""

    def __call__(self, *, progress: Progress) -> T_co: ...


def run_tasks(tasks: Sequence[Task[T_co]], jobs: int, progress: Progress) -> list[T_co]:
    """The tasks' results, in their order, whatever the number of jobs."""
    total = len(tasks) * _STEPS_PER_TASK
    if min(jobs, len(tasks)) <= 1:
        steps = [0] * len(tasks)
        return [
            _run(task, index, steps, lambda: progress(sum(steps), total))
            for index, task in enumerate(tasks)
        ]
    # Forking would copy the progress bar's thread and its locks.
    context = multiprocessing.get_context("spawn")
    shared = context.RawArray("i", len(tasks))
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), context, _start_worker, (shared,))
    try:
        futures = [pool.submit(_run_in_worker, task, index) for index, task in enumerate(tasks)]
        pending = set(futures)
        while pending:
            done, pending = wait(pending, _POLL_S, FIRST_EXCEPTION)
            for future in done:
                future.result()
            progress(sum(shared), total)
        return [future.result() for future in futures]
    except BrokenProcessPool as error:
        raise OperationError(
            "a worker process died, perhaps for lack of memory; try fewer --jobs"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(shared: MutableSequence[int]) -> None:
    # Ctrl-C then ends a worker at once, even inside the solver, and without a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _shared.append(shared)


def _run_in_worker(task: Task[T_co], index: int) -> T_co:
    return _run(task, index, _shared[0], _end_if_orphaned)


def _end_if_orphaned() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None and not parent.is_alive():
        signal.raise_signal(signal.SIGTERM)


def _run(
    task: Task[T_co], index: int, steps: MutableSequence[int], moved: Callable[[], None]
) -> T_co:
    def advance(done: int, total: int) -> None:
        steps[index] = _STEPS_PER_TASK * done // total
        moved()

    result = task(progress=advance)
    advance(1, 1)
    return result
