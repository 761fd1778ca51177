"""Programs and saved models of earlier releases keep working."""

import json
from functools import reduce
from pathlib import Path

import pytest
from studies import (
    SINCE_FORMAT_1,
    STUDIES,
    errors,
    estimates,
    forecasts,
    parameters,
    snapshots,
)

import nx_dynhomophily as dh

HERE = Path(__file__).parent
SIGNATURES = json.loads((HERE / "signatures.json").read_text())
FITS = json.loads((HERE / "fits.json").read_text())
SAVED = sorted(HERE.glob("saved/*.dh"))


def assert_answers(model, graphs, expected, tolerance):
    found = estimates(model) | errors(model) | forecasts(model, graphs)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        close = pytest.approx(values, rel=tolerance, abs=tolerance, nan_ok=True)
        assert found[key] == close, key


@pytest.mark.parametrize(("version", "names"), [(1, SINCE_FORMAT_1), (2, STUDIES)])
def test_every_study_has_a_model_of_each_format(version, names):
    assert {f"{name}.v{version}.dh" for name in names} <= {p.name for p in SAVED}


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_model_answers_as_it_did(path, saved_again, tmp_path):
    model = dh.load(path)
    if saved_again:
        dh.save(model, tmp_path / "again.dh")
        model = dh.load(tmp_path / "again.dh")
    kind, _ = STUDIES[path.name.split(".")[0]]
    expected = json.loads(path.with_suffix(".json").read_text())
    # From format 2 on, memory reads its signals in single precision.
    is_single = "memory" in path.name and ".v1." not in path.name
    assert_answers(model, snapshots(**kind), expected, 1e-5 if is_single else 1e-9)


@pytest.mark.parametrize("name", STUDIES)
def test_a_new_fit_answers_as_recorded(name):
    kind, make = STUDIES[name]
    graphs = snapshots(**kind)
    expected = {
        key.removeprefix(f"{name}: "): values
        for key, values in FITS.items()
        if key.startswith(f"{name}: ")
    }
    # A memory is learned in single precision, whose rounding differs by processor.
    # The prior on paths comes from a search of SciPy's, which differs by its version.
    is_rough = "memory" in name or name == "drift"
    assert_answers(make(graphs), graphs, expected, 1e-4 if is_rough else 1e-6)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_name_takes_the_calls_that_it_took(name):
    item = reduce(getattr, name.split("."), dh)
    released = SIGNATURES[name]
    if released is None:  # an exception or a property, which only has to be there
        return
    current = parameters(item)
    by_position = [p for p in released if "POSITIONAL" in p[1]]
    assert current[: len(by_position)] == by_position
    assert all(parameter in current for parameter in released)
    added = [parameter for parameter in current if parameter not in released]
    assert all(default is not None for *_, default in added)
