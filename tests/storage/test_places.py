"""A model is saved to whatever the path is, and what is saved can be loaded."""

import datetime
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from zoneinfo import ZoneInfo

import networkx as nx
import pandas as pd
import pytest

import nx_dynhomophily as dh

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes and owners")


def model_of(*labels):
    return dh.make_model(nx.empty_graph(labels), theta=0.1, eta=0.5)


@posix
def test_a_model_goes_through_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(dh.save, model_of("a", "b"), pipe)
        assert dh.load(pipe).nodes == ["a", "b"]
        saving.result()
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@posix
@pytest.mark.parametrize("may_give_files_away", [True, False])
def test_another_users_file_stays_theirs(tmp_path, monkeypatch, may_give_files_away):
    if os.geteuid() != 0:
        pytest.skip("only root can make a file of another user")
    path = tmp_path / "theirs.dh"
    path.touch()
    os.chown(path, 4321, 4321)

    def refuse(*_):
        raise PermissionError

    if not may_give_files_away:
        monkeypatch.setattr(os, "fchown", refuse)
    dh.save(model_of("a", "b"), path)

    assert (path.stat().st_uid, path.stat().st_gid) == (4321, 4321)
    assert dh.load(path).nodes == ["a", "b"]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "time",
    [
        pd.Timestamp("1900-06-01", tz=ZoneInfo("Europe/Dublin")),
        datetime.datetime(1900, 6, 1, tzinfo=ZoneInfo("Europe/Dublin")),
        datetime.datetime(9999, 12, 31, 23, tzinfo=ZoneInfo("America/Chicago")),
    ],
)
def test_offsets_with_seconds_and_the_last_hours_of_time(tmp_path, time):
    dh.save(model_of(time, "b"), tmp_path / "a.dh")
    loaded = dh.load(tmp_path / "a.dh").nodes[0]
    assert (loaded, loaded.utcoffset()) == (time, time.utcoffset())
