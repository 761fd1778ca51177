"""Open whatever a user passes as a table.

Text files and workbooks become sheets of text. Tables with typed columns (pandas, Dask,
polars, Arrow and Parquet) are handed on as pandas frames of a bounded size. polars and
others speak Arrow's protocol, so pyarrow converts them all.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeGuard
from urllib.parse import unquote

import pandas as pd

from nx_dynhomophily.errors import InputError, need
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.sheets import Sheet
from nx_dynhomophily.readers.table import PLAIN_INTEGER, fold
from nx_dynhomophily.readers.textfile import read_text
from nx_dynhomophily.readers.workbook import read_workbook

#: How many rows to handle at a time: about as many as a block of a text file holds.
PIECE_ROWS = 2**17

_OLDEST_POLARS = (1, 37)
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class ArrowStream(Protocol):
    """Any table that offers Arrow's stream protocol."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


class DaskFrame(Protocol):
    """What we use of a Dask DataFrame, whose library is optional."""

    @property
    def columns(self) -> pd.Index[Any]:
        """The names of the columns."""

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
    columns: list[str]
    #: Read some columns as Arrow's batches. Their types may differ by file.
    batches: Callable[[list[str]], Iterator[Any]]

    @classmethod
    def of(cls, data: Any, name: str) -> ArrowSource:
        """Wrap a table that is in memory, or a query."""
        need("pyarrow", "arrow", f"A table from {library_of(data)}")
        import pyarrow
        import pyarrow.dataset

        if library_of(data) == "polars" and hasattr(data, "lazy"):
            _check_polars(data)
            columns = data.collect_schema().names()
            return cls(name, columns, partial(_polars_batches, data))

        if not isinstance(data, pyarrow.dataset.Dataset):
            try:
                # A stream can be read only once, so it is kept.
                data = pyarrow.dataset.dataset(pyarrow.table(data))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"Cannot read {name}, a {type(data).__name__}, as a table: "
                    f"{error}. Convert it to a pandas DataFrame."
                ) from error
        return cls._of_shards(name, [_Shard(data, data.schema, {})])

    @classmethod
    def from_file(cls, file: File, kind: str) -> ArrowSource:
        """Open a Parquet or Feather file, or a folder of Parquet files."""
        paths = _parquet_files(file.path) if file.path.is_dir() else [file.path]
        need("pyarrow", "arrow", file.name)
        import pyarrow.dataset
        import pyarrow.fs

        file_format = pyarrow.dataset.IpcFileFormat()
        if kind == "parquet":
            # In nanoseconds, Spark's year 9999 would wrap around to 1816.
            file_format = pyarrow.dataset.ParquetFileFormat(
                coerce_int96_timestamp_unit="us"
            )

        # Each file is read by itself, since a dataset casts all to the first's types.
        shards = []
        with file.reading():
            for path, values in zip(paths, _partitions(paths, file.path), strict=True):
                if file.content is None:
                    local = pyarrow.fs.LocalFileSystem()
                    fragment = file_format.make_fragment(str(path.absolute()), local)
                else:
                    fragment = file_format.make_fragment(
                        pyarrow.py_buffer(file.content)
                    )
                shards.append(_Shard(fragment, fragment.physical_schema, values))
        return cls._of_shards(file.name, shards)

    @classmethod
    def _of_shards(cls, name: str, shards: list[_Shard]) -> ArrowSource:
        import pyarrow

        def batches(columns: list[str]) -> Iterator[Any]:
            try:
                for shard in shards:
                    yield from shard.batches(columns)
            except (OSError, pyarrow.ArrowException) as error:
                raise InputError(
                    f"Cannot read {name}: {error}. Check that the file is whole."
                ) from error

        later = (column for shard in shards[1:] for column in shard.columns)
        first = shards[0].columns
        others = [column for column in dict.fromkeys(later) if column not in first]
        return cls(name, first + others, batches)

    def pieces(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """Return some columns in pieces, with the rows numbered from 0."""
        start = 0
        for batch in self.batches(columns):
            frame = _to_pandas(batch, keep_index=False)
            frame.index = pd.RangeIndex(start, start + len(frame))
            start += len(frame)
            yield frame

    def whole(self) -> pd.DataFrame:
        """Return the whole table, with any index that pandas saved in it."""
        frames = [
            _to_pandas(one, keep_index=True) for one in self.batches(self.columns)
        ]
        if not frames:
            return pd.DataFrame(columns=self.columns)
        if len({tuple(map(str, frame.dtypes)) for frame in frames}) > 1:
            frames = [frame.astype(object) for frame in frames]
        index = frames[0].index
        is_numbered = isinstance(index, pd.RangeIndex) and index.name is None
        return pd.concat(frames, ignore_index=is_numbered)


@dataclass(frozen=True)
class _Shard:
    """One file of a table, or all of one that is in memory."""

    data: Any  # a fragment or a dataset
    schema: Any
    partition: dict[str, Any]  # the values that the names of its folders give all rows

    @property
    def columns(self) -> list[str]:
        """The names of the stored columns, and of those that are implied."""
        implied = [*self._ranges(), *self.partition]
        return [*self.schema.names, *(x for x in implied if x not in self.schema.names)]

    def _ranges(self) -> dict[str, range]:
        """Find a named index that pandas saved as its bounds alone."""
        indexes = (self.schema.pandas_metadata or {}).get("index_columns", [])
        ranges = {
            index["name"]: range(index["start"], index["stop"], index["step"])
            for index in indexes
            if isinstance(index, dict) and isinstance(index["name"], str)
        }
        # Other programs filter rows, and pass the bounds on as they were.
        return {
            name: x for name, x in ranges.items() if len(x) == self.data.count_rows()
        }

    def batches(self, columns: list[str]) -> Iterator[Any]:
        """Read some columns; one that this file lacks is all blank."""
        import pyarrow

        ranges = self._ranges()
        stored = [name for name in columns if name in self.schema.names]
        done = 0
        # Reading ahead would hold many pieces at once.
        for batch in self.data.to_batches(
            columns=stored,
            batch_size=PIECE_ROWS,
            batch_readahead=0,
            fragment_readahead=0,
        ):
            arrays = []
            for name in columns:
                if name in stored:
                    arrays.append(batch.column(name))
                elif name in ranges:
                    arrays.append(pyarrow.array(ranges[name][done : done + len(batch)]))
                else:
                    arrays.append(pyarrow.repeat(self.partition.get(name), len(batch)))
            done += len(batch)
            yield pyarrow.record_batch(arrays, columns, metadata=self.schema.metadata)


def _parquet_files(folder: Path) -> list[Path]:
    """List a folder's files of data, which Hive writes without a suffix."""
    for marker in ("_delta_log", ".hoodie", "metadata/*.metadata.json"):
        if next(folder.glob(marker), None) is not None:
            raise InputError(
                f"{folder} is a Delta, Hudi or Iceberg table, whose files also hold "
                "rows that were deleted. Read it with its own library, as "
                "pl.scan_delta does, and pass the result."
            )

    paths = [
        path
        for path in sorted(folder.rglob("*"))
        if not any(part[0] in "._" for part in path.relative_to(folder).parts)
        if path.is_file() and path.stat().st_size
    ]
    if not any(".parq" in p.name or File(p).kind() == "parquet" for p in paths):
        raise InputError(f"{folder} is a folder without Parquet files. Name one file.")
    return paths


def _partitions(paths: list[Path], folder: Path) -> list[dict[str, Any]]:
    """Read folders' names like year=2020: as integers, unless one is like 007."""
    written = []
    for path in paths:
        parts = path.relative_to(folder).parts[:-1]
        items = (map(unquote, part.split("=", 1)) for part in parts if "=" in part)
        written.append({name: text for name, text in items if text != _NO_PARTITION})

    texts = {
        name
        for values in written
        for name, text in values.items()
        if not PLAIN_INTEGER.fullmatch(text)
    }
    return [
        {name: text if name in texts else int(text) for name, text in values.items()}
        for values in written
    ]


def _check_polars(data: Any) -> None:
    version = sys.modules["polars"].__version__
    is_old = tuple(map(int, version.split(".")[:2])) < _OLDEST_POLARS
    if is_old and type(data).__name__ == "LazyFrame":
        raise InputError(
            f"polars {version} hides the errors of a query that is read in pieces, "
            "which would cut the table short. Upgrade to 1.37, or pass query.collect()."
        )


def _polars_batches(data: Any, columns: list[str]) -> Iterator[Any]:
    selected = data.select(columns)
    if type(data).__name__ == "LazyFrame":
        frames = selected.collect_batches(chunk_size=PIECE_ROWS)
    else:
        frames = selected.iter_slices(PIECE_ROWS)
    for frame in frames:
        yield from frame.to_arrow().to_batches(PIECE_ROWS)


def _to_pandas(batch: Any, keep_index: bool) -> pd.DataFrame:
    import pyarrow

    # Before version 23, pyarrow cannot convert polars' categories, with unsigned codes.
    arrays = [
        pyarrow.DictionaryArray.from_arrays(
            array.indices.cast("int32"), array.dictionary, ordered=array.type.ordered
        )
        if pyarrow.types.is_dictionary(array.type)
        else array
        for array in batch.columns
    ]
    table = pyarrow.table(arrays, batch.schema.names, metadata=batch.schema.metadata)

    # Beside a gap, whole numbers would become floats, and long ids would be rounded.
    frame: pd.DataFrame = table.to_pandas(
        integer_object_nulls=True,
        date_as_object=keep_index,
        ignore_metadata=not keep_index,
    )

    # A range index is among the columns by now, and pyarrow may have restored it too.
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name in frame.columns:
        return frame.reset_index(drop=True)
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
