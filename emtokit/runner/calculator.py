"""Calculations from the cache, or else from an executor. Each is stored the moment it ends.

Where a loop starts can decide which magnetic state it ends in. So nothing starts from what the database happens to
hold, and the start that a workflow gives is part of the key.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emtokit.calculation import Calculation
from emtokit.errors import CalculationError
from emtokit.registry import Origin, Registry
from emtokit.runner import components, forms, hashing
from emtokit.runner.faults import Stopped
from emtokit.runner.task import Executor, OnStep, Outcome, Task
from emtokit.runner.versions import software_of
from emtokit_db import calculations
from emtokit_db.calculations import Entry
from emtokit_db.database import Database
from emtokit_db.errors import FullError


@dataclass(frozen=True)
class Request:
    calculation: Calculation
    definition: dict[str, Any]
    key: str
    origins: tuple[Origin, ...]
    source: Request | None = None
    """The calculation that this one starts from."""
    start: bytes | None = None
    """The starting potential. If that of the `source` was pruned, it is None until it is needed."""
    start_id: int | None = None

    @classmethod
    def of(cls, calculation: Calculation, registry: Registry) -> Request:
        definition = forms.definition_of(calculation)
        key = hashing.calculation_key(
            definition, components.revisions(components.needed(registry, definition))
        )
        return cls(calculation, definition, key, components.used(registry, calculation))

    @property
    def depth(self) -> int:
        """Zero if it is ready to run, and otherwise the number of calculations that led up to it."""
        count, source = 0, None if self.start else self.source
        while source:
            count, source = count + 1, source.source
        return count

    def after(self, source: Request, potential: bytes | None = None, stored_id: int | None = None) -> Request:
        key = hashing.started_key(self.key, source.key)
        return replace(self, key=key, source=source, start=potential, start_id=stored_id)

    def from_potential(self, arrays: Mapping[str, np.ndarray]) -> Request:
        """For a potential that a workflow made itself."""
        key = hashing.started_key(self.key, hashing.of_arrays(arrays))
        return replace(self, key=key, start=forms.pack(arrays))


@dataclass(frozen=True)
class Stored:
    id: int
    entry: Entry
    potential: bytes | None
    created: bool = False
    bad_input: bool = False


Record = Callable[[Request, Stored], None]


class Calculator:
    """Shared by the runs of one command, so that what several want at once is computed once."""

    def __init__(
        self, database: Database, process: int, registry: Registry, executor: Executor, fresh: bool
    ) -> None:
        self._database, self._process, self._registry = database, process, registry
        self._executor, self._fresh = executor, fresh
        self._pending: dict[str, Future[Stored]] = {}
        self._lock = threading.Lock()

    def obtain(
        self, requests: Sequence[Request], need_potential: bool, record: Record, on_step: OnStep
    ) -> dict[str, Stored]:
        """By key, for requests with distinct keys. A new calculation is recorded in its own transaction."""
        found: dict[str, Stored] = {}
        ours: dict[str, Future[Stored]] = {}
        theirs: dict[str, Future[Stored]] = {}
        try:
            with self._lock:
                for request in requests:
                    if request.key in self._pending:
                        theirs[request.key] = self._pending[request.key]
                    elif stored := self._cached(request, need_potential):
                        found[request.key] = stored
                    else:
                        ours[request.key] = self._pending[request.key] = Future()
            for request in requests:
                if request.key in found:
                    record(request, found[request.key])
            self._compute([request for request in requests if request.key in ours], record, on_step)
        except BaseException as error:
            for key, future in ours.items():
                if not future.done():  # Others may be waiting for it.
                    self._release(key).set_exception(error if isinstance(error, Exception) else Stopped())
            raise
        found |= {key: future.result() for key, future in ours.items()}
        for request in requests:
            if request.key in theirs:
                found[request.key] = replace(theirs[request.key].result(), created=False)
                record(request, found[request.key])
        return found

    def _release(self, key: str) -> Future[Stored]:
        with self._lock:
            return self._pending.pop(key)

    def _cached(self, request: Request, need_potential: bool) -> Stored | None:
        # A fresh command still shares what it computed itself.
        entries = calculations.finished(self._database, request.key, self._process if self._fresh else None)
        for calculation_id, entry in entries.items():
            in_time = len(entry.history["iteration"]) <= request.calculation.max_iterations
            if in_time and components.still_valid(self._registry, entry.software.revisions):
                potential = calculations.potential(self._database, calculation_id)
                if potential or not need_potential:
                    return Stored(calculation_id, entry, potential)
        return None

    def _compute(self, requests: Sequence[Request], record: Record, on_step: OnStep) -> None:
        # One may wait for the pruned potential of another in the same batch, so that one goes first.
        for depth in sorted({request.depth for request in requests}):
            started = self._with_starts([r for r in requests if r.depth == depth], record, on_step)
            for index, outcome in self._executor.run([_task(request) for request in started], on_step):
                self._store(started[index], outcome, record)

    def _with_starts(self, requests: Sequence[Request], record: Record, on_step: OnStep) -> list[Request]:
        """A start whose potential was pruned is computed again."""
        lacking = {r.source.key: r.source for r in requests if r.source and not r.start}
        found = self.obtain(list(lacking.values()), True, record, on_step) if lacking else {}
        for stored in found.values():
            if stored.entry.error:
                raise CalculationError(f"A calculation that starts another failed. {stored.entry.error}")
        return [
            replace(request, start=source.potential, start_id=source.id)
            if request.source and (source := found.get(request.source.key))
            else request
            for request in requests
        ]

    def _store(self, request: Request, outcome: Outcome, record: Record) -> None:
        entry = Entry(
            key=request.key,
            family=hashing.calculation_key(request.definition, {}),
            radius_bohr=request.calculation.structure.radius_bohr,
            definition=request.definition,
            history=forms.columns_of(outcome.history),
            warnings=list(outcome.warnings),
            result=outcome.values,
            error=outcome.error,
            software=software_of(request.origins),
            host=outcome.host,
            started_at=outcome.started_at,
            finished_at=outcome.finished_at,
            start_id=request.start_id,
        )

        def write(potential: bytes | None) -> Stored:
            with self._database.transaction():
                calculation_id = calculations.add(self._database, self._process, entry, potential)
                stored = Stored(calculation_id, entry, outcome.potential, True, outcome.bad_input)
                record(request, stored)
            return stored

        try:
            stored = write(outcome.potential)
        except FullError:
            write(None)  # The result is small, and may still fit.
            raise
        self._release(request.key).set_result(stored)


def _task(request: Request) -> Task:
    return Task(request.calculation, request.origins, request.start)
