"""Running tasks on `jobs` local cores: a lone one in threads, and a batch in processes."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from functools import partial
from queue import SimpleQueue

from emtokit.calculation import Step
from emtokit.cores import one_blas_thread
from emtokit.registry import Registry
from emtokit.runner.faults import Stopped
from emtokit.runner.reporter import Reporter
from emtokit.runner.task import OnStep, Outcome, Task, perform
from emtokit.runner.worker import Worker, WorkerLost

EARLY_WORKERS = 6
"""Started before any batch is known: enough for an equation of state. More start when they are needed."""

Deliver = Callable[[Outcome | BaseException], None]


class LocalExecutor:
    def __init__(self, registry: Registry, reporter: Reporter, jobs: int, runs: int = 1) -> None:
        """`runs` is the number of runs that share the cores, which is more than one in a sweep."""
        self.capacity = self._free = jobs
        self._most_threads = max(1, jobs // runs)
        # The driver has the kernels loaded, so it takes a share of a batch. In a sweep it has other work.
        self._driver_computes = jobs == 1 or runs == 1
        self._registry, self._reporter, self._runs = registry, reporter, runs
        self._queue: deque[tuple[Task, OnStep, Deliver]] = deque()
        self._workers: list[Worker] = []
        self._idle: list[Worker | None] = [None] if self._driver_computes else []
        """None stands for the driver."""
        self._lock, self._preparing = threading.Lock(), threading.Lock()
        self._prepared = self._closed = False
        self._limits = ExitStack()

    def prepare(self, batches: bool) -> None:
        from emtokit.numerics.cache import kernels_compiled

        with self._preparing:
            if self._prepared:
                return
            if not kernels_compiled():
                self._reporter.note(
                    "Compiling the kernels. This takes about half a minute, and happens only once."
                )
                from emtokit.fcd.solve import compile_kernels

                compile_kernels()
            wanted = min(self.capacity, self._runs * (EARLY_WORKERS if batches else 1))
            with self._lock:
                while len(self._idle) < wanted and not self._closed:
                    self._idle.append(self._spawn())
            if self._driver_computes:
                import emtokit.fcd.solve  # noqa: F401  It loads the BLAS libraries that are limited next.
            self._limits.enter_context(one_blas_thread())
            self._prepared = True

    def run(self, tasks: Sequence[Task], on_step: OnStep) -> Generator[tuple[int, Outcome], None, None]:
        if self._driver_computes and (self.capacity == 1 or len(tasks) == 1):
            for index, task in enumerate(tasks):
                yield index, perform(task, self._registry, self.capacity, on_step)
            return
        ended: SimpleQueue[tuple[int, Outcome | BaseException]] = SimpleQueue()

        def deliver(index: int, outcome: Outcome | BaseException) -> None:
            ended.put((index, outcome))

        with self._lock:
            if self._closed:
                raise Stopped
            self._queue.extend((task, on_step, partial(deliver, index)) for index, task in enumerate(tasks))
            self._dispatch()
        for _ in tasks:
            index, outcome = ended.get()
            if isinstance(outcome, BaseException):
                raise outcome
            yield index, outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._queue:
                self._queue.pop()[2](Stopped())
        for worker in self._workers:
            worker.close()
        self._limits.close()

    def _spawn(self) -> Worker:
        if self._closed:
            raise Stopped
        self._workers.append(Worker())
        return self._workers[-1]

    def _dispatch(self) -> None:
        while self._queue and self._free:
            threads = max(1, min(self._most_threads, self._free // len(self._queue)))
            self._free -= threads
            worker = self._idle.pop(0) if self._idle else self._spawn()
            threading.Thread(
                target=self._attend, args=(worker, threads, *self._queue.popleft()), daemon=True
            ).start()

    def _attend(
        self, worker: Worker | None, threads: int, task: Task, on_step: OnStep, deliver: Deliver
    ) -> None:
        def watched(step: Step) -> None:
            if self._closed:
                raise Stopped
            on_step(step)

        outcome: Outcome | BaseException
        try:
            if worker is None:
                outcome = perform(task, self._registry, threads, watched)
            else:
                worker, outcome = self._perform_remotely(worker, task, threads, on_step)
            with self._lock:
                self._free += threads
                self._idle.append(worker)
                self._dispatch()
        except BaseException as error:
            outcome = error
        deliver(outcome)

    def _perform_remotely(
        self, worker: Worker, task: Task, threads: int, on_step: OnStep
    ) -> tuple[Worker, Outcome]:
        for _ in range(2):
            try:
                return worker, worker.perform(task, threads, on_step)
            except WorkerLost as lost:
                cause = str(lost)
                with self._lock:
                    worker = self._spawn()
        advice = "It may have run out of memory: lower --jobs."
        return worker, Outcome(error=f"The process of this calculation died twice ({cause}). {advice}")
