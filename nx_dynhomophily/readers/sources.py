"""Open whatever a user passes as a table."""

from __future__ import annotations

import os
from functools import partial
from typing import TypeAlias

import pandas as pd

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.readers.events.dask_log import DaskLog
from nx_dynhomophily.readers.events.eventfile import sheet_log
from nx_dynhomophily.readers.events.log import (
    FRAME_NAME,
    Log,
    Roles,
    arrow_log,
    pandas_log,
)
from nx_dynhomophily.readers.tables.files import File
from nx_dynhomophily.readers.tables.frames import (
    ArrowSource,
    ArrowStream,
    DaskFrame,
    as_pandas,
    is_arrow,
    is_dask,
)
from nx_dynhomophily.readers.tables.sheets import Sheet, choose_sheet
from nx_dynhomophily.readers.tables.textfile import read_text
from nx_dynhomophily.readers.tables.workbook import read_workbook
from nx_dynhomophily.readers.times.axis import Notation

TableLike: TypeAlias = "pd.DataFrame | str | os.PathLike[str] | ArrowStream | DaskFrame"


def open_events(edges: object, roles: Roles, notation: Notation, lazy: bool) -> Log:
    """Open a log, and find its columns."""
    if is_dask(edges):
        return DaskLog.of(edges, roles)
    if isinstance(edges, pd.DataFrame):
        return pandas_log(edges, roles)
    too_large = None if lazy else "Pass lazy=True, which has no such limit."
    source = _open(edges, "edges", FRAME_NAME, least=3, too_large=too_large)
    if isinstance(source, ArrowSource):
        return arrow_log(source, roles)
    return choose_sheet(
        source, "events", partial(sheet_log, roles=roles, notation=notation)
    )


def open_nodes(nodes: object) -> pd.DataFrame | list[Sheet]:
    """Open a node table. It has a row for each node and time, so it is read whole."""
    nodes = as_pandas(nodes, "the node table")
    if isinstance(nodes, pd.DataFrame):
        return nodes
    too_large = "Read it with pandas, and pass the DataFrame."
    source = _open(nodes, "nodes", "the node table", least=2, too_large=too_large)
    return source.whole() if isinstance(source, ArrowSource) else source


def _open(
    data: object, argument: str, name: str, least: int, too_large: str | None
) -> ArrowSource | list[Sheet]:
    """Open a table of at least `least` columns.

    `too_large` is the remedy for a text file past the limit; without one, none applies.
    """
    if is_arrow(data):
        return ArrowSource.of(data, name)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"{argument} must be a DataFrame or the path of a file, not "
            f"{type(data).__name__}. Wrap rows in pd.DataFrame(rows, columns=...), and "
            "read an open file with pd.read_csv."
        )
    file = File.at(data)
    kind = file.kind()
    if kind == "workbook":
        return read_workbook(file)
    if kind != "text":
        return ArrowSource.from_file(file, kind)
    if too_large is not None:
        file.check_size(file.unpacked_size(), too_large)
    return [read_text(file, least)]
