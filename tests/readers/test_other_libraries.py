"""Files and frames as other libraries really make them."""

import csv
import datetime as dt
import io
import os
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import nx_dynhomophily as dh

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

read = dh.snapshots_from_edgelist
PAIRS = {"source": ["x", "y"], "target": ["y", "z"]}
LOG = {**PAIRS, "time": [4, 5]}
EXPECTED = {4: [("x", "y", 1)], 5: [("y", "z", 1)]}


def by_time(graphs):
    return {G.graph["time"]: list(G.edges(data="weight")) for G in graphs}


# polars and Dask


def test_a_query_that_fails_late_gives_no_short_log():
    pl = pytest.importorskip("polars")
    times = ["1"] * 300_000 + ["soon"]
    query = pl.LazyFrame({"time": times}).with_columns(
        pl.col("time").cast(pl.Int64), source=pl.lit(1), target=pl.lit(2)
    )
    with pytest.raises(pl.exceptions.PolarsError):
        read(query)


def test_a_query_needs_a_polars_that_reports_errors(monkeypatch):
    pl = pytest.importorskip("polars")
    monkeypatch.setattr(pl, "__version__", "1.36.1")
    with pytest.raises(dh.InputError, match=r"Upgrade to 1\.37"):
        read(pl.LazyFrame(LOG))
    assert by_time(read(pl.DataFrame(LOG))) == EXPECTED


def test_categories_of_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({**PAIRS, "time": ["pre", "post"]}).cast(
        {"source": pl.Categorical, "time": pl.Enum(["pre", "post"])}
    )
    graphs = read(frame, order=["pre", "post"])
    assert list(by_time(graphs).values()) == list(EXPECTED.values())


def test_a_dask_frame_with_several_levels_in_its_index():
    dd = pytest.importorskip("dask.dataframe")
    counts = dd.from_pandas(pd.DataFrame(LOG), 2).groupby(list(LOG)).size()
    assert by_time(read(counts.to_frame("n"), weight="n")) == EXPECTED


# Parquet


@pytest.mark.parametrize(
    "marker", ["_delta_log/0.json", ".hoodie/a", "metadata/v1.metadata.json"]
)
def test_tables_that_keep_deleted_rows_are_refused(tmp_path, marker):
    pq.write_table(pa.table(LOG), tmp_path / "a.parquet")
    (tmp_path / marker).parent.mkdir()
    (tmp_path / marker).write_text("{}")
    with pytest.raises(dh.InputError, match="rows that were deleted"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("early", "late", "times"),
    [
        (4, 4.5, [4, 4.5]),
        (
            dt.date(2021, 5, 1),
            dt.datetime(2021, 5, 1, 9),
            ["2021-05-01T00:00:00", "2021-05-01T09:00:00"],
        ),
    ],
)
def test_each_file_of_a_folder_keeps_its_types(tmp_path, early, late, times):
    pq.write_table(pa.table({**PAIRS, "time": [early] * 2}), tmp_path / "000000_0")
    pq.write_table(pa.table({**PAIRS, "time": [late] * 2}), tmp_path / "000001_0")
    (tmp_path / "_SUCCESS").touch()
    assert list(by_time(read(tmp_path))) == times


def test_folders_names_keep_their_zeros(tmp_path):
    frame = pd.DataFrame(
        {"source": ["01", "1"], "target": ["1", "02"], "time": [9, 10]}
    )
    frame.to_parquet(tmp_path, partition_cols=["time", "source"])
    assert by_time(read(tmp_path)) == by_time(read(frame))


def test_an_index_that_is_saved_as_its_bounds(tmp_path):
    pd.DataFrame(PAIRS, pd.RangeIndex(4, 6, name="time")).to_parquet(tmp_path / "a")
    assert by_time(read(tmp_path / "a")) == EXPECTED


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs /dev/fd")
def test_parquet_through_a_pipe():
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as pipe:
        pipe.write(pd.DataFrame(LOG).to_parquet())
    with os.fdopen(reading, "rb"):
        assert by_time(read(f"/dev/fd/{reading}")) == EXPECTED


# Times

STARTS = pd.DatetimeIndex(["2020-03-01", "2022-03-01"]).as_unit("us")
ENDS = pd.DatetimeIndex([dt.datetime(9999, 12, 31), STARTS[1]], dtype="M8[us]")


@pytest.mark.parametrize(
    ("write", "time_format"),
    [
        (lambda dates: dates.asi8 // 10**6, "unix"),
        (lambda dates: dates.asi8 // 10**3, "unix_ms"),
        (lambda dates: dates.strftime("%Y%m%d"), "%Y%m%d"),
        (lambda dates: dates.strftime("%d/%m/%Y"), "%d/%m/%Y"),
        (lambda dates: dates, None),
    ],
)
def test_the_year_9999_is_no_end(tmp_path, write, time_format):
    table = pa.table({**PAIRS, "time": write(STARTS), "end": write(ENDS)})
    pq.write_table(table, tmp_path / "a", use_deprecated_int96_timestamps=True)
    graphs = read(tmp_path / "a", end="end", every="YS", time_format=time_format)
    assert [G.has_edge("x", "y") for G in graphs] == [True] * 3


@pytest.mark.parametrize(
    ("text", "time_format"),
    [
        ("2021-05-01T23:30:00-0800", None),
        ("2021-05-01 23:30-8:00", None),
        ("01/May/2021:23:30:00 -0800", "%d/%b/%Y:%H:%M:%S %z"),
        ("-0800 2021-05-01 23:30", "%z %Y-%m-%d %H:%M"),
        ("2021-05-01 23:30 America/Anchorage", "%Y-%m-%d %H:%M %Z"),
    ],
)
def test_days_are_local_in_any_notation(text, time_format):
    frame = pd.DataFrame({**PAIRS, "time": text})
    graphs = read(frame, time_format=time_format, every="D")
    assert list(by_time(graphs)) == ["2021-05-01T00:00:00"]


# Workbooks


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def write(rows, edits=()):
        book = openpyxl.Workbook()
        for row in [["source", "target", "time", "n"], *rows]:
            book.active.append(row)
        book.save(plain := io.BytesIO())

        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "a", "w") as new:
            for name in old.namelist():
                xml = old.read(name).decode()
                for pattern, replacement in edits:
                    if "worksheets" in name or "ooxml" in replacement:
                        xml = re.sub(pattern, replacement, xml)
                new.writestr(name, xml)
        return tmp_path / "a"

    return write


NO_RESULT = "<v ?/>|<v></v>"
PREFIXED = [("<(/?)(?=[a-z])", r"<\1x:"), ("xmlns=", "xmlns:x=")]


@pytest.mark.parametrize(
    "edits",
    [[(NO_RESULT, "<v>0</v>")], [("<f>.*?</f>", '<f t="shared" si="0"/>')], PREFIXED],
)
def test_a_formula_that_was_never_computed(workbook, edits):
    path = workbook([["x", "y", 4, "=C2+2"], ["y", "z", 5, 8]], edits)
    with pytest.raises(dh.InputError, match="formula"):
        read(path, end="n")


def test_a_formula_with_its_result(workbook):
    path = workbook([["x", "y", 4, "=C2+2"]], [(NO_RESULT, "<v>6</v>"), *PREFIXED])
    assert by_time(read(path, weight="n")) == {4: [("x", "y", 6)]}


def test_escapes_and_numbers_beside_text(workbook):
    path = workbook([["x_x000D_", "y", 4, 2.125], ["x", "y", 5, "1,5"]])
    expected = {4: [("x", "y", 2.125)], 5: [("x", "y", 1.5)]}
    assert by_time(read(path, weight="n")) == expected


def test_a_strict_workbook_is_named(workbook):
    strict = (
        "schemas.openxmlformats.org/spreadsheetml/2006",
        "purl.oclc.org/ooxml/spreadsheetml",
    )
    with pytest.raises(dh.InputError, match="Strict"):
        read(workbook([["x", "y", 4, 1]], [strict]))


# Text


def test_a_cell_longer_than_the_csv_module_allows(tmp_path):
    limit = csv.field_size_limit()
    pd.DataFrame({**LOG, "body": "a,\n" * limit}).to_csv(tmp_path / "a", index=False)
    assert by_time(read(tmp_path / "a")) == EXPECTED
    assert csv.field_size_limit() == limit


def test_text_that_starts_as_parquet_does(tmp_path):
    (tmp_path / "a").write_text("PAR1,F2,4\nF2,PAR1,4\n")
    graphs = read(tmp_path / "a", source=0, target=1, time=2)
    assert by_time(graphs) == {4: [("F2", "PAR1", 2)]}
