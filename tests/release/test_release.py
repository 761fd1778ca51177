"""Programs and saved models of earlier releases keep working."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from studies import (
    FUNCTIONS,
    SINCE_FORMAT_1,
    SINCE_FORMAT_2,
    STUDIES,
    errors,
    estimates,
    forecasts,
    parameters,
    reports,
    snapshots,
)

import nx_dynhomophily as dh
from nx_dynhomophily.memory import pace

HERE = Path(__file__).parent
SIGNATURES = json.loads((HERE / "signatures.json").read_text())
FITS = json.loads((HERE / "fits.json").read_text())
REPORTS = json.loads((HERE / "reports.json").read_text())
SAVED = sorted(HERE.glob("saved/*.dh"))

# A fit stops within about 0.01 standard errors of its optimum, one parameter at a time.
SHARE_OF_AN_ERROR = 0.1


def assert_answers(model, graphs, expected, tolerance):
    found = estimates(model) | errors(model) | forecasts(model, graphs)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        close = pytest.approx(values, rel=tolerance, abs=tolerance, nan_ok=True)
        assert found[key] == close, key


@pytest.mark.parametrize(
    ("version", "names"), [(1, SINCE_FORMAT_1), (2, SINCE_FORMAT_2), (3, STUDIES)]
)
def test_every_study_has_a_model_of_each_format(version, names):
    assert {f"{name}.v{version}.dh" for name in names} <= {p.name for p in SAVED}


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_model_answers_as_it_did(path, saved_again, tmp_path):
    model = dh.load(path, functions=FUNCTIONS)
    if saved_again:
        dh.save(model, tmp_path / "again.dh")
        model = dh.load(tmp_path / "again.dh", functions=FUNCTIONS)
    kind, _ = STUDIES[path.name.split(".")[0]]
    expected = json.loads(path.with_suffix(".json").read_text())
    # From format 2 on, memory reads its signals in single precision.
    is_single = "memory" in path.name and ".v1." not in path.name
    assert_answers(model, snapshots(**kind), expected, 1e-5 if is_single else 1e-9)

    found = reports(model)
    assert found.keys() == REPORTS[path.stem].keys()
    for key, values in REPORTS[path.stem].items():
        assert found[key] == pytest.approx(values, rel=1e-9, nan_ok=True), key


def recorded_fit(name):
    return {
        key.removeprefix(f"{name}: "): np.array(values)
        for key, values in FITS.items()
        if key.startswith(f"{name}: ")
    }


def standard_errors(key, expected):
    """Return the standard error of each recorded value, or a stand-in for it."""
    part, _, quantity = key.partition(" ")
    if quantity == "propensity" and f"{part} propensity stderr" in expected:
        return expected[f"{part} propensity stderr"]
    if quantity == "coefficients" and len(expected.get(f"{part} stderr", ())):
        errors = expected[f"{part} stderr"]
        return np.append(errors.min(), errors)  # the intercept has none on record
    if quantity == "interval":
        return np.repeat(expected[f"{part} stderr"], 2)

    # The rest follows from the propensities, and is known no better than they are.
    plain = recorded_fit("undirected")
    relative = plain["formation propensity stderr"] / plain["formation propensity"]
    sizes = np.abs(expected[key])
    typical = np.nanmedian(sizes) if len(sizes) else 0
    return np.median(relative) * np.fmax(sizes, typical)


@pytest.mark.parametrize("nudge", [0, 1e-12])
@pytest.mark.parametrize("name", SINCE_FORMAT_2)
def test_a_new_fit_is_within_a_share_of_a_standard_error(name, nudge, monkeypatch):
    """Where a search stops depends on rounding, and so on the processor."""
    monkeypatch.setattr(pace, "GAIN", 0)  # the recorded memories do not follow the pace
    kind, make = STUDIES[name]
    graphs = snapshots(**kind)
    for G in graphs:
        for node in G:
            G.nodes[node]["x"] *= 1 + nudge

    model, expected = make(graphs), recorded_fit(name)
    found = estimates(model) | errors(model) | forecasts(model, graphs)

    assert found.keys() == expected.keys()
    for key, values in expected.items():
        allowed = SHARE_OF_AN_ERROR * standard_errors(key, expected) + 1e-9
        assert np.shape(found[key]) == values.shape, key
        assert (np.isnan(found[key]) == np.isnan(values)).all(), key
        assert not (np.abs(found[key] - values) > allowed).any(), key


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
