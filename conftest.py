"""Settings shared by the tests and the docstring examples."""

import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import nx_dynhomophily as dh

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _examples(doctest_namespace):
    doctest_namespace.update(dh=dh, nx=nx, np=np, pd=pd)
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real networks, which are not ours to ship."""
    folder = os.environ.get("NX_DYNHOMOPHILY_DATA")
    if not folder:
        pytest.skip("needs real networks: set NX_DYNHOMOPHILY_DATA to their folder")
    return Path(folder)
