"""Event files, however they were saved, give the same snapshots or a clear error."""

import bz2
import gzip
import lzma
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import nx_dynhomophily as dh
from nx_dynhomophily.readers import files

TEXT = "source,target,time\nZoë,Al,1\nAl,Bo,1\nAl,Zoë,1\nBo,Zoë,2\n"
BODY = TEXT.partition("\n")[2]
EDGES = [[("Al", "Bo", 1), ("Al", "Zoë", 2)], [("Bo", "Zoë", 1)]]
POSITIONS = {"source": 0, "target": 1, "time": 2}


@pytest.fixture
def read(tmp_path):
    def read(content, nodes=None, **options):
        for name, data in (("events.csv", content), ("nodes.csv", nodes or "")):
            data = data if isinstance(data, bytes) else data.encode()
            (tmp_path / name).write_bytes(data)
        nodes = None if nodes is None else tmp_path / "nodes.csv"
        path = str(tmp_path / "events.csv")
        return dh.snapshots_from_edgelist(path, nodes=nodes, **options)

    return read


def edges(snapshots):
    return [list(G.edges(data="weight")) for G in snapshots]


SAVED = {
    "semicolons": TEXT.replace(",", ";"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "spaces": TEXT.replace(",", "   ").replace("\n", " \n  "),
    "padded": TEXT.replace(",", " , "),
    "quoted": '"' + TEXT.replace(",", '","').replace("\n", '"\n"')[:-1],
    "comments": '# a 5" disk, 1, 2\n% more\n' + TEXT.replace("\nBo", "\n#note\nBo"),
    "commented header": "# Contacts\n# " + TEXT.replace(",", " "),
    "marked header": "#" + TEXT,
    "title": "Contacts by source and time\n\n" + TEXT,
    "padded title": "Contacts,,\n,,\n" + TEXT,
    "spaced title": "Who met whom last week\n" + TEXT.replace(",", " "),
    "excel hint": "sep=;\n" + TEXT.replace(",", ";"),
    "blank rows": TEXT.replace("\n", "\n\n,,\n  \n"),
    "trailing commas": TEXT.replace("\n", ",\n"),
    "split accent": TEXT.replace("ë", "e\u0308", 1),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "names": " Source ,TARGET, Time\n" + BODY,
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
}


@pytest.mark.parametrize("columns", [{}, POSITIONS], ids=["names", "positions"])
@pytest.mark.parametrize("way", SAVED)
def test_any_ordinary_file_gives_the_same_snapshots(read, way, columns):
    assert edges(read(SAVED[way], **columns)) == EDGES


@pytest.mark.parametrize("title", ["", "Contacts\n"])
@pytest.mark.parametrize("mark", [",", "\t", " "])
def test_file_without_a_header_needs_positions(read, title, mark):
    text = title + BODY.replace(",", mark)
    assert edges(read(text, **POSITIONS)) == EDGES
    with pytest.raises(dh.InputError, match="no header, to positions"):
        read(text)


def test_zip_must_hold_one_table(tmp_path):
    path = tmp_path / "events.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("events.csv", TEXT)
        archive.writestr("__MACOSX/._events.csv", "\0")
    assert edges(dh.snapshots_from_edgelist(path)) == EDGES
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("more.csv", TEXT)
    with pytest.raises(dh.InputError, match="archive of 2 files"):
        dh.snapshots_from_edgelist(path)


def test_cells_may_hold_delimiters_and_line_breaks(read):
    text = 'source;target;time;note\nLi, A;Wu, B;0,5;"x;\ny"\nLi, A;Ng, C;1,25;\n'
    snapshots = read(text)
    assert [G.graph["time"] for G in snapshots] == [0.5, 1.25]
    assert list(snapshots[0]) == ["Li, A", "Ng, C", "Wu, B"]
    with pytest.raises(dh.InputError, match="no target on line 5"):
        read(text + "Li, A;;2;\n")


def test_date_keeps_its_clock_between_spaces(read):
    text = "2020-01-01 09:30:00 a b\n2020-01-01 10:30:00 a c\n"
    snapshots = read(text, time=0, source=1, target=2, every="h")
    assert edges(snapshots) == [[("a", "b", 1)], [("a", "c", 1)]]


@pytest.mark.parametrize(
    ("ids", "nodes"),
    [
        ("007,7,1\nNA,1e5,1\n100000,7,1", ["007", "100000", "1e5", "7", "NA"]),
        ("10,-2,1\n9007199254740993,10,1", [-2, 10, 9007199254740993]),
        ("1,2.0,1\n2,3.0,1", [1, 2, 3]),
        ('"#a",b,1', ["#a", "b"]),
    ],
)
def test_ids_are_kept_whole_and_apart(read, ids, nodes):
    assert list(read("source,target,time\n" + ids)[0]) == nodes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TEXT + "\n,Al,3\n", {}, "no source on line 7"),
        (TEXT + "Al, ,3\n", {}, "no target on line 6"),
        (TEXT + "Al,Bo\n", {}, "no time on line 6"),
        (TEXT + "Al,Bo,NA\n", {}, "'NA' on line 6 .* is no time"),
        (TEXT + "Al,Bo,3x\n", {}, "'3x' on line 6 .* not a plain number"),
        (TEXT + 'Al,Bo,"1,234"\n', {}, "'1,234' on line 6"),
        (TEXT + "Al,Bo,Jr,3\n", {}, "4 cells on line 6"),
        (TEXT + 'Al,"Bo,3\nAl,Bo,4\n', {}, "line 6 .* quotation marks"),
        (BODY + "#tag,Al,3\n", POSITIONS, "line 5 .* a comment or a row"),
        (TEXT + "#tag,Al,\n", {}, "line 6 .* a comment or a row"),
        (TEXT + "#tag,Al,3,4\n", {}, "line 6 .* a comment or a row"),
        (TEXT + "#REF!,Al,3\n", {}, "line 6 .* a spreadsheet's error"),
        ("Al,Bo,\n" + BODY, POSITIONS, "no time on line 1"),
        ("Al,Bo,soon\n" + BODY, POSITIONS, "'soon' on line 1"),
        ("1 2\n1 2 3\n2 3 4\n", POSITIONS, "2 cells on line 1"),
        (TEXT, {"time": "tim"}, "Did you mean 'time'"),
        (TEXT, {"time": 3}, "past the 3 columns"),
        (TEXT, {"time": 0}, "one column twice"),
        ("source,target\na,b\n", {}, "no column 'time'"),
        ("source,target,time,time\na,b,1,2\n", {}, "Rename"),
        ("source,target,time\n", {}, "no rows"),
        ("", {}, "no rows"),
        (TEXT.encode() + b"Zo\xeb,Al,3\n", {}, "line 2 .* a mix"),
        (TEXT.replace("Zoë", "Иван").encode("cp1251"), {}, "another encoding"),
        (TEXT, {"nodes": "id,x\nAl,1.5\nBo,2.5\nCy,#DIV/0!\n"}, "line 4 of nodes"),
        (TEXT, {"nodes": "id,x,\nAl,1,2\n"}, "single header row"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), {}, "not text"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], {}, "file is whole"),
    ],
)
def test_bad_file_is_refused_with_its_line(read, content, options, message):
    with pytest.raises(dh.InputError, match=message):
        read(content, **options)


def test_missing_file_is_refused(tmp_path):
    with pytest.raises(dh.InputError, match="Check the path"):
        dh.snapshots_from_edgelist(tmp_path / "none.csv")


def test_limit_applies_to_the_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(dh.InputError, match="limit of 1,000 bytes"):
        read(gzip.compress((TEXT + BODY * 100).encode()))


NODES = "name,age,code,tall,height\nAl,30,007,TRUE,1.5\nBo,NA,12,false,2\nCy,41,,,\n"


@pytest.mark.parametrize(
    "nodes",
    [
        NODES,
        "Staff list\n" + NODES,
        NODES.replace(",", ";").replace(".", ",").encode("utf-16"),
        "".join(f"{k or ''},{row}\n" for k, row in enumerate(NODES.split())),
        NODES.removeprefix("name"),
        "".join("{1},{0},{2}\n".format(*row.split(",", 2)) for row in NODES.split()),
    ],
    ids=["plain", "title", "european", "row numbers", "unnamed ids", "ids second"],
)
def test_node_file_gives_typed_attributes(read, nodes):
    assert repr(dict(read(TEXT, nodes)[0].nodes(data=True))) == repr(
        {
            "Al": {"age": 30, "code": "007", "tall": True, "height": 1.5},
            "Bo": {"code": "12", "tall": False, "height": 2.0},
            "Cy": {"age": 41},
            "Zoë": {},
        }
    )


@pytest.mark.parametrize("text", ["Al\tx\nCy\tx\n", "Cy\tx\nAl\tx\n"])
def test_node_file_without_a_header_keeps_its_first_row(read, text):
    teams = dict(read(TEXT, text)[0].nodes(data="column_1"))
    assert teams == {"Al": "x", "Bo": None, "Cy": "x", "Zoë": None}


CELLS = st.sampled_from(
    [
        *["", " ", "a", "b", "1", "2", "-3", "007", "1.5", "1,5", "1e400", "9" * 30],
        *["NA", "now", '"', "#", "é", "²", "\0", "source", "time", "id", "1600000000"],
        *["2020-01-31", "2020-03-29T03:00+02:00", "2020-03-29T01:00+01:00"],
        *["03/04/2020", "13/04/2020 9:30", "0001-01-01", "9999-12-31"],
    ]
)
ROWS = st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=3)
SPANS = st.sampled_from(
    [None, None, None, 1, 1e9, 1e-320, -1, "D", "2W", "MS", "999999YS", "B", "", "9h"]
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "every": SPANS,
        "break_gap": SPANS,
        "origin": st.sampled_from([None, 0.5, "2020-01-31", "2020-01-01T00Z", "x"]),
        "time_format": st.sampled_from([None, "unix", "%d/%m/%Y", "%Y%Y", "%Q", 1]),
    },
)
FUZZ = settings(
    max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.mark.filterwarnings("ignore::nx_dynhomophily.FitWarning")
@FUZZ
@given(CELLS, ROWS, st.none() | ROWS, st.sampled_from(",;\t "), st.booleans(), OPTIONS)
def test_fuzzed_tables_end_in_snapshots_or_input_error(
    read, time, rows, nodes, mark, by_name, options
):
    rows = [["source", "target", "time"]] * by_name + [["a", "1", time], *rows]
    events, people = ("\n".join(map(mark.join, r or [])) for r in (rows, nodes))
    try:
        snapshots = read(
            events, people or None, **options, **({} if by_name else POSITIONS)
        )
    except dh.InputError:
        return
    assert 0 < sum(G.size("weight") for G in snapshots) <= len(rows)


@pytest.mark.filterwarnings("ignore::nx_dynhomophily.FitWarning")
@FUZZ
@given(st.sampled_from(list(SAVED)), st.integers(0, 90), st.binary(max_size=4))
def test_damaged_files_end_in_snapshots_or_input_error(read, way, place, damage):
    data = SAVED[way] if isinstance(SAVED[way], bytes) else SAVED[way].encode()
    try:
        snapshots = read(data[:place] + damage + data[place + 1 :])
    except dh.InputError:
        return
    assert snapshots[0].number_of_edges() > 0
