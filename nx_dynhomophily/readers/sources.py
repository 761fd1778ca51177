"""Open whatever a user passes as a table.

Text files and workbooks become sheets of text. Tables with typed columns (pandas, Dask,
polars, Arrow and Parquet) are handed on as pandas frames of a bounded size. polars and
others speak Arrow's protocol, so pyarrow converts them all.
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeGuard

import pandas as pd

from nx_dynhomophily.errors import InputError, need
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.sheets import Sheet
from nx_dynhomophily.readers.table import fold
from nx_dynhomophily.readers.textfile import read_text
from nx_dynhomophily.readers.workbook import read_workbook

#: How many rows to handle at a time: about as many as a block of a text file holds.
PIECE_ROWS = 2**17


class ArrowStream(Protocol):
    """Any table that offers Arrow's stream protocol."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


class DaskFrame(Protocol):
    """What we use of a Dask DataFrame, whose library is optional."""

    @property
    def columns(self) -> pd.Index[Any]:
        """The names of the columns."""

    @property
    def index(self) -> pd.Index[Any]:
        """The index, of which only the name is at hand."""

    def __getitem__(self, names: list[Hashable]) -> DaskFrame: ...

    def to_delayed(self) -> Iterable[object]:
        """Return a task for each partition."""

    def compute(self) -> pd.DataFrame:
        """Bring all rows here."""


TableLike: TypeAlias = "pd.DataFrame | str | os.PathLike[str] | ArrowStream | DaskFrame"


def library_of(data: object) -> str:
    """Name the library that an object comes from, without importing it."""
    return type(data).__module__.partition(".")[0]


def is_dask(data: object) -> TypeGuard[DaskFrame]:
    """Recognize a Dask DataFrame."""
    return library_of(data).startswith("dask") and type(data).__name__ == "DataFrame"


def is_arrow(data: object) -> bool:
    """Recognize a table that pyarrow can read: its own, polars' or DuckDB's."""
    if isinstance(data, pd.DataFrame) or type(data).__name__ == "Series":
        return False
    is_lazy = hasattr(data, "collect_batches") or hasattr(data, "scanner")
    return is_lazy or hasattr(data, "__arrow_c_stream__")


def as_pandas(data: Any, name: str) -> Any:
    """Turn another library's table into a pandas frame; leave all else as it is."""
    if is_dask(data):
        return data.compute()
    return ArrowSource.of(data, name).whole() if is_arrow(data) else data


def with_index_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """Append the index levels that are asked for by name."""
    wanted = set(map(fold, names)) - set(map(fold, frame.columns))
    levels = [
        name
        for name in frame.index.names
        if isinstance(name, str) and fold(name) in wanted
    ]
    if not levels:
        return frame
    return frame.assign(**{name: frame.index.get_level_values(name) for name in levels})


def pandas_pieces(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Cut a frame into pieces, without copying it."""
    for start in range(0, len(frame), PIECE_ROWS):
        yield frame.iloc[start : start + PIECE_ROWS]


@dataclass(frozen=True)
class ArrowSource:
    """A table that can be read a few columns and rows at a time, and more than once."""

    name: str
    data: Any  # a polars LazyFrame or an Arrow dataset
    columns: list[str]

    @classmethod
    def of(cls, data: Any, name: str) -> ArrowSource:
        """Wrap a table that is in memory, or a query."""
        need("pyarrow", "arrow", f"A table from {library_of(data)}")
        import pyarrow
        import pyarrow.dataset

        if library_of(data) == "polars" and hasattr(data, "lazy"):
            return cls(name, data.lazy(), data.collect_schema().names())
        if not isinstance(data, pyarrow.dataset.Dataset):
            try:
                # A stream can be read only once, so it is kept.
                data = pyarrow.dataset.dataset(pyarrow.table(data))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"Cannot read {name}, a {type(data).__name__}, as a table: "
                    f"{error}. Convert it to a pandas DataFrame."
                ) from error
        return cls(name, data, data.schema.names)

    @classmethod
    def from_file(cls, file: File, kind: str) -> ArrowSource:
        """Open a Parquet or Feather file, or a folder of Parquet files."""
        is_folder = file.path.is_dir()
        if is_folder and next(file.path.rglob("*.parq*"), None) is None:
            raise InputError(
                f"{file.path} is a folder without Parquet files. Name one file."
            )
        need("pyarrow", "arrow", file.name)
        import pyarrow.dataset

        with file.reading():
            data = pyarrow.dataset.dataset(
                file.path, format=kind, partitioning="hive" if is_folder else None
            )
        return cls(file.name, data, data.schema.names)

    def pieces(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """Return some columns in pieces, with the rows numbered from 0."""
        start = 0
        for batch in self._batches(columns):
            frame = _to_pandas(batch, keep_index=False)
            frame.index = pd.RangeIndex(start, start + len(frame))
            start += len(frame)
            yield frame

    def whole(self) -> pd.DataFrame:
        """Return the whole table, with any index that pandas saved in it."""
        import pyarrow

        batches = list(self._batches(None))
        if not batches:
            return pd.DataFrame(columns=self.columns)
        return _to_pandas(pyarrow.Table.from_batches(batches), keep_index=True)

    def _batches(self, columns: list[str] | None) -> Iterator[Any]:
        import pyarrow

        if library_of(self.data) == "polars":
            query = self.data if columns is None else self.data.select(columns)
            for frame in query.collect_batches(chunk_size=PIECE_ROWS):
                yield from frame.to_arrow().to_batches(PIECE_ROWS)
            return
        try:
            # Reading ahead would hold many pieces at once.
            yield from self.data.to_batches(
                columns=columns,
                batch_size=PIECE_ROWS,
                batch_readahead=0,
                fragment_readahead=0,
            )
        except (OSError, pyarrow.ArrowException) as error:
            raise InputError(
                f"Cannot read {self.name}: {error}. Check that the file is whole."
            ) from error


def _to_pandas(table: Any, keep_index: bool) -> pd.DataFrame:
    # Beside a gap, whole numbers would become floats, and long ids would be rounded.
    frame: pd.DataFrame = table.to_pandas(
        integer_object_nulls=True,
        date_as_object=keep_index,
        ignore_metadata=not keep_index,
    )
    return frame


def open_whole(data: object, argument: str, name: str) -> pd.DataFrame | list[Sheet]:
    """Open a table about the nodes, which is small enough to be read whole."""
    data = as_pandas(data, name)
    if isinstance(data, pd.DataFrame):
        return data
    too_large = "Read it with pandas, and pass the DataFrame."
    source = open_table(data, argument, name, least=2, too_large=too_large)
    return source.whole() if isinstance(source, ArrowSource) else source


def open_table(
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
