"""Matrices as surveys, R and spreadsheets give them."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import nx_dynhomophily as dh

read = dh.Panel.from_adjacency


def content(G):
    unobserved, forbidden = (G.graph.get(k, []) for k in ("unobserved", "forbidden"))
    return set(G.edges), set(unobserved), set(forbidden)


def cells_with(A, code):
    return {(i, j) for i, j in np.argwhere(code == A).tolist() if i != j}


# Each turns a stack with the codes 9 and 10 into matrices, and says what the codes are.
FORMS = {
    "array": lambda X: (X, 9, 10),
    "lists": lambda X: (X.tolist(), [9, 99], {10}),
    "time last": lambda X: (np.moveaxis(X, 0, 2), 9.0, np.int8(10)),
    "sparse": lambda X: (map(sparse.csr_matrix, X), np.array([9]), 10),
    "negative": lambda X: (np.where(X == 9, -1, X), -1, 10),
    "NaN": lambda X: (np.where(X == 9, np.nan, X), None, 10),
    "NaN is forbidden": lambda X: (np.where(X == 10, np.nan, X), 9, np.nan),
    "None": lambda X: (np.where(X == 9, None, X).tolist(), None, 10),
    "masked": lambda X: (np.ma.masked_equal(X, 9), None, 10),
    "masked, time last": lambda X: (
        np.ma.masked_equal(X, 9).transpose(1, 2, 0),
        [],
        10,
    ),
    "pd.NA": lambda X: (
        [pd.DataFrame(A, dtype="Int64").mask(A == 9) for A in X],
        None,
        10,
    ),
    "text": lambda X: (
        [pd.DataFrame(A).astype(str).replace({"9": ".", "10": "x"}) for A in X],
        ".",
        "x",
    ),
    "from CSV": lambda X: (
        [pd.read_csv(io.StringIO(pd.DataFrame(A).to_csv()), index_col=0) for A in X],
        9,
        10,
    ),
}


@given(
    arrays(np.int64, (2, 4, 4), elements=st.sampled_from([0, 1, 9, 10])),
)
def test_every_form_gives_the_cells_as_they_are(stack):
    expected = [tuple(cells_with(A, code) for code in (1, 9, 10)) for A in stack]
    for name, form in FORMS.items():
        matrices, missing, forbidden = form(stack)
        panel = read(matrices, directed=True, missing=missing, forbidden=forbidden)
        assert list(map(content, panel)) == expected, name


def with_values(*values):
    A = np.zeros((len(values) + 1,) * 2)
    A[0, 1:] = values
    return [A]


@pytest.mark.parametrize(
    "values", [(1, 9), (1, 10), (1, 99), (1, -1), (1, -9), (1, 2, 3, 9), (1, 7, 9, 99)]
)
def test_codes_that_are_not_declared_stay_ties_and_warn(values):
    with pytest.warns(
        dh.FitWarning, match=f"hold {values[-1]}, .*missing=.*forbidden="
    ):
        assert len(read(with_values(*values))[0].edges) == len(values)


def test_a_declared_code_does_not_excuse_another():
    with pytest.warns(dh.FitWarning, match="hold 10,"):
        read(with_values(1, 9, 10), missing=9)


@pytest.mark.parametrize(
    "values", [range(1, 12), (1, 40, 99), (0.5, 9), (-2, -1, 1, 2), (1, 2, 3)]
)
def test_counts_and_ratings_are_no_codes(values):
    assert len(read(with_values(*values))[0].edges) == len(values)


def test_codes_do_not_make_a_network_directed():
    matrices = [[[9, 9, 1], [0, 10, 10], [1, 0, 9]], 1 - np.eye(3), np.zeros((3, 3))]
    panel = read(matrices, missing=9, forbidden=10)
    assert not panel[0].is_directed()
    assert content(panel[0]) == ({(0, 2)}, {(0, 1)}, {(1, 2)})


def test_a_pair_that_is_always_forbidden_has_no_chance():
    stack = np.random.default_rng(0).integers(2, size=(5, 12, 12))
    stack[:, 0, 1] = 10
    panel = read(stack, forbidden=10)
    model = dh.fit(panel, rank=0)
    for chances in dh.forecast(model, panel[-1]), model.formation.probability_matrix():
        assert chances.loc[0, 1] == 0 < chances.loc[1, 0]


def test_labeled_matrices_join_their_nodes_as_graphs_do():
    graphs = {"w2": nx.path_graph("cbd"), "w10": nx.star_graph("dab")}
    panel = read({k: nx.to_pandas_adjacency(graphs[k]) for k in ("w10", "w2")})
    for G, (time, expected) in zip(panel, graphs.items(), strict=True):
        assert G.graph == {"time": time}
        assert set(G) == set(expected)
        assert nx.utils.edges_equal(G.edges, expected.edges)


def test_a_cube_has_time_first_and_warns_if_it_looks_otherwise():
    cube = np.array([nx.to_numpy_array(nx.path_graph(3))] * 3)
    assert [list(G.edges) for G in read(cube)] == [[(0, 1), (1, 2)]] * 3
    with pytest.warns(dh.FitWarning, match="moveaxis"):
        read(np.moveaxis(cube, 0, 2))


@pytest.mark.parametrize(
    ("matrix", "nodes", "edges"),
    [
        (pd.DataFrame(np.eye(2), [*"ab"], [*"xy"]), None, [("a", "x"), ("b", "y")]),
        (np.array([[0, 0, 1], [1, 0, 0]]), "abxyz", [("a", "z"), ("b", "x")]),
        (sparse.csr_array([[0, 1]]), None, [(("row", 0), ("column", 1))]),
        (pd.DataFrame([[1, 0]], [7], [7, 8]), None, [(("row", 7), ("column", 7))]),
    ],
)
def test_rectangles(matrix, nodes, edges):
    [G] = read([matrix], nodes, bipartite=True)
    assert list(G.edges) == edges
    rows, columns = matrix.shape
    assert [side for _, side in G.nodes(data="bipartite")] == [0] * rows + [1] * columns


def test_rectangles_may_have_codes_and_change_their_nodes():
    first = pd.DataFrame([[1, 9]], ["a"], ["x", "y"])
    second = pd.DataFrame([[1], [0]], ["b", "a"], ["z"])
    panel = read([first, second], bipartite=True, missing=9)
    assert content(panel[0]) == ({("a", "x")}, {("a", "y")}, set())
    assert (set(panel[1]), list(panel[1].edges)) == ({*"abz"}, [("b", "z")])


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        ([np.ones((2, 3))], {}, "bipartite=True"),
        ([pd.DataFrame(np.eye(2), [*"ab"], [*"xy"])], {}, "bipartite=True"),
        ([np.eye(2), np.eye(3)], {}, "3 rows for 2 nodes"),
        ([np.eye(2), np.ones((2, 3))], {"bipartite": True}, "3 columns for 2"),
        ([np.eye(2)], {"bipartite": True, "nodes": "ab"}, "rows and then"),
        ([np.eye(2)], {"missing": 9, "forbidden": [9]}, "in both"),
        ([np.eye(2)], {"missing": 0}, "cannot hold 0"),
        ([np.eye(2)], {"forbidden": [(0, 1)]}, "values of cells"),
        ([[[0, "?"], [1, 0]]], {}, "not a matrix of numbers.*'\\?'"),
        ([[[0, 1], [10, 0]]], {"forbidden": 10, "directed": False}, "asymmetric"),
        (pd.DataFrame(np.eye(2)), {}, "list of matrices"),
        ([pd.DataFrame(0, [x], [x]) for x in (1, "1")], {}, "one type"),
    ],
)
def test_unusable_matrices(matrices, options, message):
    with pytest.raises(dh.InputError, match=message):
        read(matrices, **options)
