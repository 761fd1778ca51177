"""Logs as people keep them: in workbooks, as spells or waves, with slips."""

import datetime
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import nx_dynhomophily as dh
from nx_dynhomophily.readers import files

read = dh.snapshots_from_edgelist


def events(times, **more):
    return pd.DataFrame({"source": [*"aba"], "target": [*"bcc"], "time": times} | more)


def ties(snapshots):
    return {G.graph["time"]: sorted(map("".join, G.edges)) for G in snapshots}


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="log.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("tag", ["#x", "%x", "##x", "#1"])
def test_under_a_header_a_hashtag_is_an_id(write, tag):
    [G] = read(write("source,target,time", f"{tag},b,1", "# not,a,1", "a,b,1"))
    assert set(G) == {tag, "a", "b"}
    with pytest.raises(dh.InputError, match="comment or a row"):
        read(write("a,b,1", f"{tag},b,1", "a,c,1"), source=0, target=1, time=2)


def test_a_quoted_cell_may_hold_lines_that_look_like_comments(write):
    path = write("source,target,time,note", 'a,b,1,"one', "# two", '#c,d,1"', "b,c,2,")
    assert ties(read(path)) == {1: ["ab"], 2: ["bc"]}


@pytest.mark.parametrize("units", [",,s", "(id),(id),(s)", "-,-,-"])
def test_units_and_totals_are_no_events(write, units):
    path = write("source,target,time", units, "a,b,1", "b,c,2", "Total,,3")
    assert ties(read(path)) == {1: ["ab"], 2: ["bc"]}


@pytest.mark.parametrize("stray", ["NA", "NaN", "Infinity", "about 2"])
def test_a_stray_word_among_numbered_nodes_warns(write, stray):
    with pytest.warns(dh.FitWarning, match=f"but for '{stray}'"):
        [G] = read(write("source,target,time", "1,2,1", f"3,{stray},1"))
    assert set(G) == {"1", "2", "3", stray}


@pytest.mark.parametrize(
    ("mark", "times"), [(",", ["950", "1.200"]), ("\t", ["1.175", "2.438"])]
)
def test_a_point_that_may_mark_thousands_warns(write, mark, times):
    rows = [("source", "target", "time"), *(("a", "b", t) for t in times * 150)]
    with pytest.warns(dh.FitWarning, match="thousands"):
        assert set(ties(read(write(*map(mark.join, rows))))) == set(map(float, times))


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("1E1", "10"), ("2", "2.0")])
def test_codes_that_are_equal_only_as_numbers_warn(write, codes):
    nodes = write("id,unit", f"a,{codes[0]}", f"b,{codes[1]}")
    with pytest.warns(dh.FitWarning, match="'unit'.*dtype="):
        G = read(events(1), nodes=nodes)[0]
    assert G.nodes["a"] == G.nodes["b"] == {"unit": float(codes[0])}


@pytest.mark.parametrize("other", ["2", "x"])
@pytest.mark.parametrize(("in_log", "in_table"), [("1", "1.0"), ("1.0", "1")])
def test_twin_ids_in_two_tables_are_one_node(write, other, in_log, in_table):
    log = write("source,target,time", f"{in_log},{other},1")
    nodes = write("id,age", f"{in_table},30", f"{other},40", name="nodes.csv")
    [G] = read(log, nodes=nodes)
    assert [age for _, age in G.nodes(data="age")] == [30, 40]


def test_twin_ids_in_one_column_are_two_nodes(write):
    with pytest.warns(dh.FitWarning, match="way a number is written"):
        assert len(read(write("source,target,time", "1,2,1", "1.0,2,1"))[0]) == 3


def test_serial_dates():
    log = events([45292, 45322.99, 45323])
    with pytest.raises(dh.InputError, match="time_format='excel'"):
        read(log, every="MS")
    assert ties(read(log, every=pd.DateOffset(months=1), time_format="excel")) == {
        "2024-01-01T00:00:00": ["ab", "bc"],
        "2024-02-01T00:00:00": ["ac"],
    }


def test_named_waves_follow_their_order():
    log = events(["Spring ", "fall", "FALL"])
    waves = ties(read(log, order=["fall", "winter", "spring"]))
    assert [*waves.items()] == [
        ("fall", ["ac", "bc"]),
        ("winter", []),
        ("spring", ["ab"]),
    ]
    with pytest.raises(dh.InputError, match=r"'Spring' on row 0 .* not among"):
        read(log, order=["fall"])


def test_without_windows_a_snapshot_starts_whenever_a_spell_starts_or_ends():
    log = events([0, 10, 30], stop=[20, None, 40])
    expected = {0: ["ab"], 10: ["ab", "bc"], 20: ["bc"], 30: ["ac", "bc"]}
    assert ties(read(log, end="stop")) == expected
    with pytest.raises(dh.InputError, match=r"row 1 .* ends before"):
        read(events([0, 10, 30], stop=[20, 5, 40]), end="stop")


def test_weights_that_fall_short_of_the_default_warn():
    log = events(1, stars=[0.5, -2, 0])
    with pytest.warns(dh.FitWarning, match="min_count=0"):
        assert ties(read(log, weight="stars")) == {1: []}
    assert ties(read(log, weight="stars", min_count=-np.inf)) == {1: ["ab", "bc"]}


@pytest.mark.parametrize(
    ("times", "remedy"),
    [(range(98, 400), {"since": 100}), (range(100, 402), {"until": 400})],
)
def test_a_thin_window_warns_and_its_remedy_works(times, remedy):
    log = pd.DataFrame({"source": "a", "target": "b", "time": times})
    [(name, value)] = remedy.items()
    with pytest.warns(dh.FitWarning, match=f"{name}={value}"):
        read(log, every=100)
    assert list(ties(read(log, every=100, **remedy))) == [100, 200, 300]


@pytest.mark.parametrize("zone", ["UTC", "Etc/UTC", "GMT", datetime.UTC])
def test_utc_by_any_name_is_cut_at_the_midnights_of_the_origin(zone):
    times = pd.to_datetime(["2024-07-01 08:00", "2024-07-01 22:30", "2024-07-02 16:00"])
    origin = pd.Timestamp("2024-01-01", tz="Europe/Paris")
    days = read(events(times.tz_localize(zone)), every="D", origin=origin)
    assert list(ties(days).values()) == [["ab"], ["ac", "bc"]]


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_times_in_too_narrow_a_type_warn(dtype):
    log = events(1_700_000_001 + 300 * np.arange(3)).astype({"time": dtype})
    with pytest.warns(dh.FitWarning, match="(?i)float32"):
        read(log, time_format="unix")


def test_too_wide_a_window_is_told_the_bound():
    with pytest.raises(dh.InputError, match=r"between 0 and 4\.6"):
        read(events(1), every=1e19)


@pytest.fixture
def book(tmp_path):
    """A workbook with notes, events under a title, and their nodes."""
    book = pytest.importorskip("openpyxl").Workbook()
    day = datetime.date(2024, 1, 1)
    sheets = {
        "Calls": [
            ["Calls"],
            [],
            ["Source", "Target", "Time"],
            ["a", "b", day],
            ["b", "c"],
        ],
        "People": [["Name", "Age"], ["a", 30], ["b", 41.5]],
    }
    book.active.append(["Collected in spring"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Calls"].merge_cells("C4:C5")
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_one_workbook_holds_both_tables(book):
    [G] = read(book, nodes=book)
    assert ties([G]) == {"2024-01-01T00:00:00": ["ab", "bc"]}
    assert dict(G.nodes(data="Age")) == {"a": 30, "b": 41.5, "c": None}


def test_what_unpacks_past_the_limit_is_refused(book, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    archive = tmp_path / "log.zip"
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("log.csv", "source,target,time\n" + "a,b,1\n" * 2000)
    for path in (book, archive):
        assert path.stat().st_size < files.MAX_BYTES
        with pytest.raises(dh.InputError, match="limit of 10,000 bytes"):
            read(path)
    assert read(archive, lazy=True)[0].edges["a", "b"] == {"weight": 2000}


def test_a_missing_library_is_named(book, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(dh.InputError, match=r"openpyxl.*\[excel\]"):
        read(book)


@pytest.mark.parametrize("mark", [",", ";", "\t", " ", "|", ", "])
@pytest.mark.parametrize("odd", ["007", "+7", "-07", '"007"', "1.50", "True"])
def test_an_id_far_down_a_file_stays_as_written(write, mark, odd):
    rows = [("time", "source", "target"), *[("1", "1", "2")] * 300, ("1", "2", odd)]
    [G] = read(write(*map(mark.join, rows)))
    assert set(G) == {"1", "2", odd.strip('"')}


@pytest.mark.parametrize("zone", ["", "Z"])
@pytest.mark.parametrize("odd", ["2024", "now", "2024-02-30", "2024-01-01 09:00+01:00"])
def test_a_time_far_down_a_file_is_read_or_refused_as_the_first(write, zone, odd):
    rows = ["source,target,time", *[f"a,b,2024-01-01 08:00:00{zone}"] * 300]
    assert read(write(*rows), every="D")[0].edges["a", "b"] == {"weight": 300}
    path = write(*rows, f"a,b,{odd}")
    if zone and "+" in odd:
        assert read(path, every="D")[0].edges["a", "b"] == {"weight": 301}
    else:
        with pytest.raises(dh.InputError, match="line 302"):
            read(path, every="D")
