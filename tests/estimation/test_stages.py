"""A fit whose rough stages run out of iterations, and its detour by wider tails."""

from unittest import mock

import numpy as np
import pytest
from problems import plain_probability, random_rows

from nx_dynhomophily.estimation.likelihood import stages
from nx_dynhomophily.settings import FitSettings


def fit_counting_detours(rows, link):
    # Fixed penalties give all fits one objective, whichever way they take.
    settings = FitSettings(1, link, node_effects="free", penalty=0.7, tol=1e-4)
    with mock.patch.object(
        stages, "by_wider_tails", wraps=stages.by_wider_tails
    ) as detour:
        rng = np.random.default_rng(0)
        return stages.fit_part(rows, settings, "formation", rng), detour.call_count


@pytest.mark.parametrize(("link", "detours"), [("identity", 1), ("logit", 0)])
def test_a_fit_that_labors_ends_where_an_easy_one_does(link, detours, monkeypatch):
    rows = random_rows(np.random.default_rng(0), 30, 30)
    easy, easy_detours = fit_counting_detours(rows, link)
    monkeypatch.setattr(stages, "_ROUGH_ITERATIONS", 1)
    hard, hard_detours = fit_counting_detours(rows, link)

    # Only the identity link has tails to widen.
    assert (easy_detours, hard_detours) == (0, detours)
    assert hard.converged
    assert (np.diff(hard.losses) < 1e-8).all()
    expected = plain_probability(easy.objective, easy.point)
    found = plain_probability(hard.objective, hard.point)
    assert found == pytest.approx(expected, abs=0.005)
