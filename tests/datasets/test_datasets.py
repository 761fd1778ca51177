"""The loaders find or download their files, and give the published networks."""

import dataclasses
import functools
import gzip
import hashlib
import http.server
import threading
import time
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pooch
import pytest
from scipy import io, sparse

import nx_dynhomophily as dh
from nx_dynhomophily.datasets import contacts, files, knecht, madstat

OFFICE = {
    "workplace_InVS15_tij.dat.gz": gzip.compress(b"20 1 2\n3620 2 3\n86420 1 3\n"),
    "workplace_InVS15_metadata.txt": b"1\tA\n2\tA\n3\tB\n4\tB\n",
}
MADE_UP = pytest.mark.filterwarnings("ignore:.*differs from the published file")


def write(folder, contents):
    folder.mkdir(exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return folder


def assert_is_office(data):
    assert [list(G.edges) for G in data.snapshots] == [[(1, 2)], [(2, 3)], [(1, 3)]]
    assert [G.graph["series"] for G in data.snapshots] == [0, 0, 1]
    assert dict(data.snapshots[0].nodes(data="department")) == {1: "A", 2: "A", 3: "B"}


@pytest.fixture(autouse=True)
def _stay_on_this_machine(monkeypatch, tmp_path):
    retrieve = pooch.retrieve

    def local_only(url, *args, **options):
        assert url.startswith("http://127.0.0.1:")
        return retrieve(url, *args, **options)

    monkeypatch.setattr(pooch, "retrieve", local_only)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setattr(files, "PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Publish a tiny workplace on loopback, in place of the real one."""
    folder = write(tmp_path / "site", OFFICE)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as site:
        published = [
            files.PublishedFile(
                name,
                f"http://127.0.0.1:{site.server_port}/{name}",
                hashlib.sha256(content).hexdigest(),
            )
            for name, content in OFFICE.items()
        ]
        monkeypatch.setattr(contacts, "WORKPLACE_FILES", published)
        monkeypatch.delenv(files.VARIABLE, raising=False)
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        yield site
        site.shutdown()


def go_offline(server):
    server.shutdown()
    server.server_close()


def test_downloads_once(server):
    assert_is_office(dh.datasets.load_workplace())
    go_offline(server)
    assert_is_office(dh.datasets.load_workplace())


@pytest.mark.parametrize("fault", ["hangs up", "stalls", "stops halfway"])
def test_a_failed_download_is_tried_again(server, monkeypatch, fault):
    serve = http.server.SimpleHTTPRequestHandler.do_GET
    requests = []

    def fail_once(handler):
        requests.append(handler.path)
        if len(requests) > 1:
            serve(handler)
        elif fault == "stalls":
            time.sleep(0.4)
        elif fault == "stops halfway":
            handler.send_response(200)
            handler.end_headers()
            handler.wfile.write(b"half")

    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "do_GET", fail_once)
    monkeypatch.setattr(files, "TIMEOUT", 0.3 if fault == "stalls" else 30)
    assert_is_office(dh.datasets.load_workplace())
    assert requests[0] == requests[1]


def test_wrong_checksum_is_refused_and_not_cached(server, tmp_path):
    write(tmp_path / "site", dict.fromkeys(OFFICE, b"moved"))
    with pytest.raises(dh.InputError, match="SHA256"):
        dh.datasets.load_workplace()
    assert not list((tmp_path / "cache/workplace2015").iterdir())


def test_offline_error_says_which_files_go_where(server, tmp_path):
    go_offline(server)
    with pytest.raises(dh.InputError) as caught:
        dh.datasets.load_workplace()
    cache = tmp_path / "cache" / "workplace2015"
    for part in (*OFFICE, str(cache), files.VARIABLE):
        assert part in str(caught.value)
    write(cache, OFFICE)
    assert_is_office(dh.datasets.load_workplace())


@MADE_UP
def test_argument_then_variable_name_the_folder_or_its_parent(tmp_path, monkeypatch):
    folder = write(tmp_path / "workplace2015", OFFICE)
    monkeypatch.setenv(files.VARIABLE, str(tmp_path / "elsewhere"))
    assert_is_office(dh.datasets.load_workplace(folder))
    assert_is_office(dh.datasets.load_workplace(str(tmp_path)))
    with pytest.raises(dh.InputError, match=r"(?s)elsewhere, which lacks.*tij\.dat"):
        dh.datasets.load_workplace()
    monkeypatch.setenv(files.VARIABLE, str(tmp_path))
    assert_is_office(dh.datasets.load_workplace())


def test_a_changed_file_in_a_folder_warns(server, tmp_path):
    folder = write(tmp_path / "copy", OFFICE)
    assert_is_office(dh.datasets.load_workplace(folder))

    write(folder, {"workplace_InVS15_metadata.txt": b"1\tA\n2\tA\n"})
    with pytest.warns(dh.FitWarning, match=r"metadata\.txt differs from the published"):
        dh.datasets.load_workplace(folder)


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>\n" * 20])
@pytest.mark.parametrize("load", ["load_workplace", "load_coauthorship", "load_knecht"])
def test_damaged_file_is_named(tmp_path, load, content):
    names = [*OFFICE, *(file.name for file in madstat.FILES + knecht.FILES)]
    write(tmp_path, dict.fromkeys(names, content))
    with pytest.raises(dh.InputError, match="not the file as published"):
        getattr(dh.datasets, load)(tmp_path)


@MADE_UP
def test_high_school_under_todays_names(tmp_path, monkeypatch):
    packed = {
        "proximity_net": b"1385982020 1 2 PC PC\n1385985620 2 3 PC PC\n",
        "friendship_network": b"2 1\n4 1\n",
        "facebook_known_pairs": b"1 2 0\n1 3 1\n",
        "contactdiaries_network": b"3 2 4\n",
    }
    for name, content in packed.items():
        write(tmp_path, {f"HighSchool2013_{name}.csv.gz": gzip.compress(content)})
    students = b"1\t2BIO1\tF\n2\tMP*1\tUnknown\n3\tPSI*\tM\n4\tPC\tM\n"
    write(tmp_path, {"HighSchool2013_metadata.txt": students})
    monkeypatch.setattr(contacts, "relation", lambda G, name: (name, list(G.edges)))
    data = dh.datasets.load_high_school(tmp_path)
    assert data.snapshots[0].graph["time"] == "2013-12-02T12:00:00+01:00"
    assert dict(data.snapshots[1].nodes) == {
        1: {"class": "2BIO1", "track": "BIO", "gender": "F", "gender_known": 1},
        2: {"class": "MP*1", "track": "MP", "gender_known": 0},
        3: {"class": "PSI*", "track": "PSI", "gender": "M", "gender_known": 1},
    }
    ties = {"friends": [(1, 2)], "facebook": [(1, 3)], "diary": [(2, 3)]}
    assert dict(data.covariates[4:]) == ties


def cells(matrices):
    array = np.empty((len(matrices), 1), dtype=object)
    for k, matrix in enumerate(matrices):
        array[k, 0] = sparse.csc_array(np.array(matrix, dtype=float))
    return array


@MADE_UP
def test_madstat_names_and_the_rule_of_five(tmp_path):
    cited = {
        "CiteeAdjAggregate": cells([[[0, 0, 1], [0, 0, 0], [1, 0, 0]]]),
        "keepNodeID": [2, 3, 4],
    }
    # The last author writes only alone, and with one who is never cited.
    year = [[0, 0, 0, 1], [0, 1, 2, 0], [0, 2, 1, 0], [1, 0, 0, 9]]
    written = {"CoauAdjYearly_4J": cells([year] * 5), "Year_all": range(1975, 1980)}
    io.savemat(tmp_path / "CiteeDynamicFinal.mat", cited)
    io.savemat(tmp_path / "YearlyCoauNetworks_4journals.mat", written)
    write(tmp_path, {"author_name.txt": "Al\nBo\nZoë\nBo\n".encode()})
    (G,) = dh.datasets.load_cocitation(tmp_path).snapshots
    assert (list(G), list(G.edges)) == (
        ["Bo (2)", "Zoë", "Bo (4)"],
        [("Bo (2)", "Bo (4)")],
    )
    G = dh.datasets.load_coauthorship(tmp_path).snapshots[-1]
    assert nx.to_dict_of_dicts(G) == {
        "Bo (2)": {"Zoë": {"weight": 2}},
        "Zoë": {"Bo (2)": {"weight": 2}},
    }
    assert G.graph == {"time": 1979, "series": 0}


def test_dataset_is_frozen():
    data = dh.datasets.Dataset([nx.path_graph(3)], [], "")
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.description = "changed"


def test_checksums_are_those_of_the_real_files(real_data):
    for folder, published in {
        "highschool2013": contacts.HIGH_SCHOOL_FILES,
        "workplace2015": contacts.WORKPLACE_FILES,
        "madstat": madstat.FILES,
        "knecht": knecht.FILES,
    }.items():
        paths = files.locate(folder, published, real_data)
        sums = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]
        assert sums == [file.sha256 for file in published]


def test_high_school(real_data):
    data = dh.datasets.load_high_school(real_data)
    assert repr(data) == "<Dataset: 327 nodes, 41 snapshots, 7 covariates>"
    hours = Counter(G.graph["series"] for G in data.snapshots)
    assert list(hours.values()) == [5, 9, 9, 9, 9]
    assert sum(G.size("weight") for G in data.snapshots) == 188_508
    levels = functools.partial(nx.get_node_attributes, data.snapshots[0])
    assert len(set(levels("class").values())) == 9
    assert set(levels("track").values()) == {"BIO", "MP", "PC", "PSI"}
    assert len(levels("gender")) == sum(levels("gender_known").values()) == 320


def test_workplace(real_data):
    data = dh.datasets.load_workplace(real_data)
    assert repr(data) == "<Dataset: 217 nodes, 120 snapshots, 1 covariate>"
    assert data.snapshots[-1].graph["series"] == 9
    assert len(nx.get_node_attributes(data.snapshots[0], "department")) == 217


def test_knecht_equals_its_tables(real_data):
    def table(name):
        return pd.read_csv(real_data / f"knecht/{name}.csv.gz")

    def pairs(name, wave):
        rows = table(name)
        return set(map(tuple, rows[rows["time"] == wave].iloc[:, :2].to_numpy()))

    data = dh.datasets.load_knecht(real_data)
    assert repr(data.covariates) == "[same(sex), primary]"
    for wave, G in enumerate(data.snapshots, start=1):
        assert (G.graph["time"], list(G)) == (wave, list(range(1, 27)))
        assert set(G.edges) == pairs("edges", wave)
        assert set(G.graph.get("unobserved", [])) == pairs("missing", wave)
        assert set(G.graph.get("forbidden", [])) == pairs("structural_zeros", wave)
        answers = table("node_time").set_index(["time", "node"]).loc[wave]
        for question, codes in answers.items():
            assert nx.get_node_attributes(G, question) == codes[codes > 0].to_dict()
    assert sum(G.size() for G in data.snapshots) == 460
    pupils = data.snapshots[0].nodes
    assert Counter(sex for _, sex in pupils(data="sex")) == {"F": 17, "M": 9}
    assert pupils[21] == {"sex": "F", "age": 12, "advice": 6, "delinquency": 1}


def test_cocitation(real_data):
    data = dh.datasets.load_cocitation(real_data)
    assert repr(data) == "<Dataset: 2,831 nodes, 21 snapshots, 0 covariates>"
    first, last = data.snapshots[0], data.snapshots[-1]
    assert (first.graph["time"], first.size()) == (1991, 71_432)
    assert (last.graph["time"], last.size()) == (2011, 15_018)
    assert first.has_edge("Jianqing Fan", "Irène Gijbels")


def test_coauthorship(real_data):
    data = dh.datasets.load_coauthorship(real_data)
    assert repr(data) == "<Dataset: 631 nodes, 41 snapshots, 0 covariates>"
    assert [G.graph["time"] for G in data.snapshots] == list(range(1975, 2016))
    assert not any(map(nx.number_of_selfloops, data.snapshots))
    assert any(G.has_edge("Jianqing Fan", "Irène Gijbels") for G in data.snapshots)
