"""A worker process, and the driver's handle on it.

The standard library's pools import the user's main script again in each worker, cannot pass steps back,
and lose every task when one worker dies. The pickles here only cross a pipe between our own processes.
"""

from __future__ import annotations

import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import IO, Any

from emtokit.allocator import collect_rarely, keep_freed_memory
from emtokit.cores import ONE_BLAS_THREAD
from emtokit.numerics.cache import kernels_compiled
from emtokit.registry import Registry
from emtokit.runner.faults import Stopped
from emtokit.runner.task import OnStep, Outcome, Task, perform
from emtokit.threads import Team

# Ctrl-C reaches the whole process group, and is the driver's to handle.
_PROGRAM = (
    "import gc, signal; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.disable(); "
    "from emtokit.runner.worker import serve; serve()"
)


class WorkerLost(Exception):
    """The process ended in the middle of a task."""


class Worker:
    def __init__(self) -> None:
        # Python's imports pass over an entry that is not a string, such as a `Path`, so the workers' do too.
        path = [entry for entry in sys.path if isinstance(entry, str)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(p or os.curdir for p in path)},
        )
        self._sending = threading.Lock()

    @property
    def is_ready(self) -> bool:
        return self._process.poll() is None

    def perform(self, task: Task, team: Team, on_step: OnStep) -> Outcome:
        assert self._process.stdin and self._process.stdout
        try:
            with self._sending:
                _send(self._process.stdin, (task, team.size))
            while not isinstance(message := pickle.load(self._process.stdout), Outcome):
                on_step(message)
        except (Stopped, EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
            self.close()
            raise WorkerLost(f"exit status {self._process.returncode}") from error
        except BaseException:
            self.close()  # Its answer would be taken for that of the next task.
            raise
        return message

    def enlarge(self, team: Team) -> None:
        """Tell the running task that its team has grown. A task that has not yet been sent takes its size along."""
        assert self._process.stdin
        with self._sending, suppress(Stopped, ValueError):  # `perform` reports a lost process.
            _send(self._process.stdin, team.size)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


@cache
def registry_of(plugins: frozenset[str]) -> Registry:
    """Only the plugins that a task names are loaded, which spares workers the workflows and formats."""
    return Registry.installed(only=plugins)


def serve() -> None:
    """Perform tasks until the driver goes away."""
    keep_freed_memory()
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a plugin prints must not enter the pipe.
    tasks: SimpleQueue[tuple[Task, Team]] = SimpleQueue()
    with suppress(Exception):  # The first task reports it.
        from emtokit.solve.driver import load_kernels

        # The driver is usually busy with a first calculation, so this costs no time.
        if kernels_compiled():
            load_kernels()

    gc.freeze()
    collect_rarely()
    gc.enable()
    threading.Thread(target=_listen, args=(questions, tasks), daemon=True).start()
    try:
        while True:
            task, team = tasks.get()
            registry = registry_of(frozenset(origin.plugin for origin in task.origins))
            _send(answers, perform(task, registry, team, partial(_send, answers)))
    except Stopped:
        os._exit(0)


def _listen(pipe: IO[bytes], tasks: SimpleQueue[tuple[Task, Team]]) -> None:
    """The pipe closes however the driver ends. The worker then ends too, even in the middle of a step."""
    team = Team()
    try:
        while True:
            match pickle.load(pipe):
                case (task, size):
                    tasks.put((task, team := Team(size)))
                case size:
                    team.size = size
    except EOFError:
        os._exit(0)
    except Exception:
        traceback.print_exc()
        os._exit(1)


def _send(pipe: IO[bytes], message: Any) -> None:
    try:
        pipe.write(pickle.dumps(message))
        pipe.flush()
    except OSError as error:
        raise Stopped from error
