"""A log in a Dask DataFrame, which is counted where its partitions are."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nx_dynhomophily.readers.events.log import (
    FRAME_NAME,
    Events,
    Result,
    Roles,
    find_columns,
    take_events,
)
from nx_dynhomophily.readers.tables.frames import DaskFrame, with_index_columns
from nx_dynhomophily.readers.tables.table import Table, no_rows

#: How many partitions' results one task merges, as in Dask's own reductions.
_FAN_IN = 8


@dataclass(frozen=True)
class DaskLog:
    """Runs on whichever scheduler is Dask's default, such as the user's `Client`."""

    partitions: list[Any]  # Dask's delayed frames
    roles: Roles
    names: dict[str, Hashable]
    is_file: bool = False

    @classmethod
    def of(cls, frame: DaskFrame, roles: Roles) -> DaskLog:
        """Find the columns of the events."""
        empty = pd.DataFrame(columns=frame.columns)
        empty.index.name = frame.index.name
        empty = with_index_columns(empty, roles.values())
        _, names = find_columns(Table(empty, FRAME_NAME), roles)
        if all(isinstance(name, str) for name in names.values()):
            # Dask then need not load the other columns.
            frame = frame[[name for name in names.values() if name in frame.columns]]
            roles = {role: str(name) for role, name in names.items()}
        return cls(list(frame.to_delayed()), roles, names)

    def each(self, function: Callable[[Events], Result]) -> Iterator[Result]:
        """Apply a function to the pieces in turn, for as long as results are taken."""
        from dask.base import compute

        tasks, is_empty = self._tasks(function), True
        done = 0
        while done < len(tasks):
            # Mostly the first result is all that is wanted, so batches start small.
            batch = tasks[done : 2 * done + 1]
            done += len(batch)
            for results in compute(*batch):  # type: ignore[no-untyped-call]
                is_empty = is_empty and not results
                yield from results
        if is_empty:
            raise no_rows(FRAME_NAME)

    def reduce(
        self,
        function: Callable[[Events], Result],
        merge: Callable[[Iterable[Result]], Result],
    ) -> Result:
        """Apply a function to all pieces, and merge the results on the workers."""
        from dask.delayed import delayed

        tasks = self._tasks(function)
        while len(tasks) > 1:
            tasks = [
                delayed(_merge)(merge, *tasks[start : start + _FAN_IN])
                for start in range(0, len(tasks), _FAN_IN)
            ]
        results: list[Result] = tasks[0].compute()
        if not results:
            raise no_rows(FRAME_NAME)
        return results[0]

    def _tasks(self, function: Callable[[Events], object]) -> list[Any]:
        from dask.delayed import delayed

        job = delayed(_Job(function, self.roles), traverse=False)
        return [job(partition) for partition in self.partitions]


@dataclass(frozen=True)
class _Job:
    """Applies a function to a partition. Its list of results is empty if that is."""

    function: Callable[[Events], object]
    roles: Roles

    def __call__(self, partition: pd.DataFrame) -> list[object]:
        table = Table(with_index_columns(partition, self.roles.values()), FRAME_NAME)
        events = take_events(table, find_columns(table, self.roles)[0])
        return [] if events is None else [self.function(events)]


def _merge(
    merge: Callable[[Iterable[Result]], Result], *lists: list[Result]
) -> list[Result]:
    results = [result for results in lists for result in results]
    return [merge(results)] if results else []
