"""The package on other machines, and beside other users of its libraries."""

import contextlib
import datetime
import os
import stat
import subprocess
import sys
import threading
import zoneinfo
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
from networks import small_data
from threadpoolctl import ThreadpoolController

import nx_dynhomophily as dh
from nx_dynhomophily import limits
from nx_dynhomophily.estimation import threads
from nx_dynhomophily.estimation.threads import one_blas_thread

posix = pytest.mark.skipif(os.name != "posix", reason="needs file modes")


@pytest.fixture
def blas():
    """BLAS at two threads, in no thread's hands."""
    controller = ThreadpoolController().select(user_api="blas")
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(controller.limit, limits=2).result()
    if {library["num_threads"] for library in controller.info()} != {2}:
        pytest.skip("needs a BLAS whose threads can be set for the whole process")
    yield controller
    with limit:
        pass


def threads_of(blas):
    return {library["num_threads"] for library in blas.info()}


def test_blas_is_limited_until_the_last_of_overlapping_users_fails(blas):
    entered, first_left = threading.Event(), threading.Event()

    def second():
        with one_blas_thread():
            entered.set()
            first_left.wait(10)
            raise RuntimeError(threads_of(blas))

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            later = pool.submit(second)
            entered.wait(10)
        first_left.set()
        assert later.exception().args == ({1},)
        assert threads_of(blas) == {2}


class BlasByThread(threading.local):
    """Stands in for MKL, or OpenBLAS on OpenMP: each thread starts at two threads."""

    count = 2

    def __len__(self):
        return 1

    def limit(self, limits):
        lifting = contextlib.ExitStack()
        lifting.callback(setattr, self, "count", self.count)
        self.count = limits
        return lifting


def test_a_limit_by_thread_is_set_and_lifted_in_each_thread(monkeypatch):
    blas = BlasByThread()
    shared, _ = threads._controllers()
    monkeypatch.setattr(threads, "_controllers", lambda: (shared, blas))
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 2)

    def another_fit():
        with one_blas_thread():
            during = blas.count
        return during, blas.count

    with threads.workers() as each, ThreadPoolExecutor(1) as pool:
        assert each(lambda _: blas.count, range(2)) == [1, 1]
        assert pool.submit(another_fit).result() == (1, 2)
    assert blas.count == 2


def test_another_thread_can_limit_blas_after_a_fit(blas):
    def limited():
        with blas.limit(limits=1):
            return threads_of(blas)

    dh.fit(small_data(20, 4), rank=0)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("0::/", "memory.max"),
        ("5:cpu:/\n4:memory:/docker/a", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_applies(tmp_path, monkeypatch, membership, file):
    texts = {"self/cgroup": membership, file: 2**28, "job/step/memory.max": "max"}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    model = dh.make_model(nx.empty_graph(6000), theta=0.1, eta=0.5)
    with pytest.raises(dh.InputError, match=r"half of the 0\.2 GB"):
        model.formation.probability_matrix()


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit and /proc")
def test_a_limit_on_the_process_applies():
    code = (
        "import resource, networkx as nx, nx_dynhomophily as dh\n"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))\n"
        "model = dh.make_model(nx.empty_graph(20_000), theta=0.1, eta=0.5)\n"
        "model.formation.probability_matrix()"
    )
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True)
    assert b"that this process may use" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_the_memory_is_found_without_sysconf(monkeypatch):
    expected = limits.memory_limit()
    monkeypatch.delattr(os, "sysconf")
    assert limits.memory_limit() == pytest.approx(expected, rel=0.05)


def test_generators_in_equal_states_give_equal_results():
    def generators():
        first = np.random.Generator(np.random.Philox(key=1))
        second = np.random.Generator(np.random.Philox(2))
        second.bit_generator.state = first.bit_generator.state
        return first, second

    graphs = small_data(30, 4)
    one, two = (dh.fit(graphs, rank=0, pairs="sampled", seed=s) for s in generators())
    assert one.theta.equals(two.theta)
    tables = [dh.bootstrap(one, graphs, 2, seed=s).table for s in generators()]
    assert tables[0].equals(tables[1])


def tiny_model(labels="ab"):
    return dh.make_model(nx.empty_graph(labels), theta=0.1, eta=0.5)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_saving_over_a_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "model.dh"
    path.touch()
    path.chmod(mode)
    dh.save(tiny_model(), path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert dh.load(path).nodes == ["a", "b"]


@posix
@pytest.mark.parametrize("folder", ["locked", "file", "loop"])
def test_a_folder_that_cannot_be_entered_is_named(tmp_path, monkeypatch, folder):
    def refuse(*args, **options):
        raise PermissionError(13, "Permission denied")

    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    model, path = tiny_model(), tmp_path / folder / "model.dh"
    with monkeypatch.context() as patch, pytest.raises(dh.InputError) as refusal:
        if folder == "locked":  # simulated, since no mode keeps root out
            for name in ("open", "stat", "unlink"):
                patch.setattr(os, name, refuse)
        dh.save(model, path)
    assert str(path) in str(refusal.value)
    assert ".tmp" not in str(refusal.value)


@pytest.mark.parametrize("kind", [datetime.datetime, pd.Timestamp])
@pytest.mark.parametrize("fold", [0, 1])
def test_a_zone_survives_saving_even_in_the_hour_that_comes_twice(tmp_path, kind, fold):
    zone = zoneinfo.ZoneInfo("Europe/Lisbon")
    time = datetime.datetime(2024, 10, 27, 1, 30, tzinfo=zone, fold=fold)
    if kind is pd.Timestamp:
        time = pd.Timestamp(time)
    dh.save(tiny_model([time, "other"]), tmp_path / "model.dh")
    loaded = dh.load(tmp_path / "model.dh").nodes[0]
    assert (type(loaded), str(loaded.tzinfo)) == (kind, "Europe/Lisbon")
    assert loaded.isoformat() == time.isoformat()
