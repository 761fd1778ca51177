"""When the last stage of a fit turns to wider tails."""

from dataclasses import replace

import numpy as np
import pytest
from problems import random_problem, random_rows, serial

from nx_dynhomophily.estimation.likelihood import search
from nx_dynhomophily.estimation.likelihood.detour import by_wider_tails


@pytest.mark.parametrize(
    ("link", "labored", "detours"),
    [
        ("identity", [False, True], [0]),
        ("identity", [True, False], [4]),
        ("identity", [False, False], []),
        ("logit", [True, True], []),
    ],
)
def test_a_fit_that_labored_tries_wider_tails_once(link, labored, detours, monkeypatch):
    rng = np.random.default_rng(0)
    objective, start = random_problem(
        rng, random_rows(rng, 20, 30), link == "logit", 1, "none", spread=0.1
    )
    objective = replace(objective, signs=np.ones(1))
    ticks, taken = [], []

    def noted(*arguments):
        taken.append(len(ticks))
        return by_wider_tails(*arguments)

    monkeypatch.setattr(search, "by_wider_tails", noted)
    monkeypatch.setattr(search, "_ROUND", 2)  # so that this easy fit outlasts two
    options = search.Options(link, "shrunk", 1, 0.7, max_iter=500, tol=1e-4)
    state = search._Search(objective, start, options, serial, lambda: ticks.append(1))
    state.labored = labored
    solution = state.finish()
    assert taken == detours
    assert solution.converged
    assert (np.diff(solution.losses) < 1e-8).all()
