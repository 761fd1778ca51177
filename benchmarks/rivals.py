"""Forecasts that a capable user could build without this package.

Constant rates, a logistic regression on lagged features, and LightGBM on more of them.
Each is fitted once, and then forecasts every pair from all earlier snapshots. The
matrices are dense, so this serves up to about 1,000 nodes.
"""

import time
from collections import Counter
from functools import partial

import lightgbm
import networkx as nx
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

HALF_LIVES = (1, 4, 32)
LAGGED = ("degree", "share 4", "share 32", "paths now", "same", "reverse now")
BOOSTING = {
    "objective": "binary",
    "learning_rate": 0.06,
    "num_leaves": 24,
    "min_sum_hessian_in_leaf": 15,
    "lambda_l2": 20,
    "feature_fraction": 0.6,
    "max_delta_step": 1.5,
    "max_bin": 63,
    "num_threads": 1,
    "verbose": -1,
    "seed": 0,
}


class Past:
    """Matrices that sum up the snapshots so far."""

    def __init__(self, G, group):
        self.nodes, self.directed, self.count = list(G), G.is_directed(), 0
        shape = (len(G), len(G))
        wanted = ~np.eye(len(G), dtype=bool)
        self.pairs = np.nonzero(wanted if self.directed else np.triu(wanted))
        self.sums = {life: np.zeros(shape, np.float32) for life in HALF_LIVES}
        self.volume_sum, self.age = np.zeros((2, *shape), np.float32)
        self.linked_at = np.zeros(shape, np.float32)  # from 1; 0 is never
        self.same = None
        if group is not None:
            values = np.array([str(value) for _, value in G.nodes(data=group)])
            self.same = values[:, None] == values

    def weights(self, G):
        matrix = nx.to_numpy_array(G, self.nodes, dtype=np.float32)
        np.fill_diagonal(matrix, 0)
        return matrix

    def add(self, G):
        self.count += 1
        self.volume = np.log1p(self.weights(G))
        self.tie = np.sign(self.volume)
        for life in HALF_LIVES:
            self.sums[life] = 0.5 ** (1 / life) * self.sums[life] + self.tie
        self.volume_sum = 0.5 ** (1 / 4) * self.volume_sum + self.volume
        self.age = self.tie * (self.age + 1)
        self.linked_at[self.tie > 0] = self.count

    def mean(self, total, life):
        return total / sum(0.5 ** (k / life) for k in range(self.count))

    def log_wait(self, last):
        return np.where(last > 0, np.log(self.count + 1 - last), 0)

    def features(self, when):
        """Give a row for each pair, for the snapshot of some time."""
        shares = {life: self.mean(self.sums[life], life) for life in HALF_LIVES}
        matrices = self.of_pairs(shares) | self.of_paths(shares[4])
        columns = {name: matrix[self.pairs] for name, matrix in matrices.items()}
        i, j = self.pairs
        for name, (sent, received) in self.of_nodes(shares).items():
            if self.directed:
                columns |= {f"{name} i out": sent[i], f"{name} j in": received[j]}
                columns |= {f"{name} j out": sent[j], f"{name} i in": received[i]}
            else:
                columns[name] = sent[i] + sent[j]
        columns["size"] = np.log1p(self.tie.sum())
        columns["surge"] = columns["size"] - np.log1p(shares[4].sum())
        columns["hour"] = pd.Timestamp(when).hour if isinstance(when, str) else 0
        return pd.DataFrame(columns, dtype=np.float32)

    def of_pairs(self, shares):
        ever = self.linked_at > 0
        found = {
            "tie": self.tie,
            "met": ever | ever.T,
            "volume": self.volume,
            "mean volume": np.log1p(20 * self.mean(self.volume_sum, 4)),
            "age": np.log1p(self.age),
            "wait": self.log_wait(self.linked_at),
        }
        found |= {f"share {life}": np.log1p(20 * x) for life, x in shares.items()}
        if self.directed:
            found |= {"ever": ever, "reverse now": self.tie.T}
            found |= {f"reverse {k}": found[f"share {k}"].T for k in (4, 32)}
        if self.same is not None:
            found["same"] = self.same
        return found

    def of_paths(self, recent):
        """Resource allocation: each node passes on an equal share to its neighbors."""
        now, recent = (np.maximum(x, x.T) for x in (self.tie, recent))
        onward_now, onward = (x / (1 + x.sum(axis=1))[:, None] for x in (now, recent))
        two = recent @ onward
        three = two @ onward
        return {
            "paths now": np.log1p(20 * now @ onward_now),
            "paths recent": np.log1p(200 * two),
            "paths of three": np.log1p(100 * (three + three.T)),
        }

    def of_nodes(self, shares):
        def degrees(matrix):
            return np.array([matrix.sum(axis=1), matrix.sum(axis=0)])

        floor = 0.1 * (1 + shares[32].sum()) / len(self.nodes)
        last = np.maximum(self.linked_at.max(axis=0), self.linked_at.max(axis=1))
        found = {f"activity {k}": np.log(floor + degrees(x)) for k, x in shares.items()}
        found["degree"] = np.log1p(degrees(self.tie))
        return found | {"idle": [self.log_wait(last)] * 2, "unseen": [last == 0] * 2}


def steps(network):
    """Yield each step's later position, the features of all pairs, and their ties."""
    graphs = network.snapshots
    past = Past(graphs[0], network.group)
    for position in range(1, len(graphs)):
        before, after = graphs[position - 1 : position + 1]
        past.add(before)
        if before.graph.get("series") == after.graph.get("series"):
            features = past.features(after.graph.get("time"))
            yield position, features, past.weights(after)[past.pairs] > 0


def sampled(position, features, linked, ties, rng):
    """Keep all ties, before or after, and some multiples of their number of others."""
    met = features["met"].to_numpy(bool)
    chance = np.full(len(met), max(8 * ties, 1500) / len(met))
    chance[met] = 4 * ties / max(met.sum(), 1)
    chance[linked | features["tie"].to_numpy(bool)] = 1
    keep = rng.random(len(met)) < chance
    extra = {"linked": linked[keep], "weight": 1 / chance[keep].clip(max=1)}
    return features[keep].assign(position=position, **extra)


def by_state(fit_one, rows):
    """Fit the linked and the unlinked pairs apart."""
    fitted = {state: fit_one(own) for state, own in rows.groupby("tie")}

    def forecast(features):
        chance = np.zeros(len(features))
        for state, one in fitted.items():
            if (where := features["tie"].to_numpy() == state).any():
                chance[where] = one(features[where])
        return chance

    return forecast


def constant(rows):
    rate = np.average(rows["linked"], weights=rows["weight"])
    return lambda features: rate


def lagged(rows):
    names = [name for name in rows if name.startswith(LAGGED)]
    X, weight = rows[names].to_numpy(float), rows["weight"].to_numpy()
    center = np.average(X, axis=0, weights=weight)
    spread = np.sqrt(np.average((X - center) ** 2, axis=0, weights=weight))
    spread = np.maximum(spread, X.std(axis=0)) + 1e-9
    model = LogisticRegression(solver="newton-cholesky", tol=1e-9)
    model.fit((X - center) / spread, rows["linked"], sample_weight=weight)
    return lambda features: model.predict_proba(
        (features[names].to_numpy(float) - center) / spread
    )[:, 1]


def boosted(rows):
    """Stop early on the last fifth of the steps, then fit as many trees to all."""
    names = list(rows.columns.drop(["position", "linked", "weight"]))

    def data(chosen):
        X = chosen[names].to_numpy()
        return lightgbm.Dataset(X, chosen["linked"], weight=chosen["weight"])

    late = rows["position"] > np.quantile(rows["position"].unique(), 0.8)
    trial = lightgbm.train(
        BOOSTING,
        data(rows[~late]),
        num_boost_round=500,
        valid_sets=[data(rows[late])],
        callbacks=[lightgbm.early_stopping(25, verbose=False)],
    )
    model = lightgbm.train(BOOSTING, data(rows), trial.best_iteration)
    return lambda features: model.predict(features[names].to_numpy())


def log_losses(network):
    """Give each rival's mean held-out log loss, and the CPU seconds that LightGBM took.

    Those cover its features, its fit and its forecasts.
    """
    rng, ties = np.random.default_rng(0), np.mean([G.size() for G in network.past])
    start, others = time.process_time(), 0.0
    pieces, fitted, totals, count = [], {}, Counter(), 0
    for position, features, linked in steps(network):
        if position < len(network.past):
            pieces.append(sampled(position, features, linked, ties, rng))
            continue
        count += len(linked)
        for name, fit in RIVALS.items():
            before = time.process_time()
            if name not in fitted:
                fitted[name] = fit(pd.concat(pieces, ignore_index=True))
            chance = fitted[name](features).clip(1e-9, 1 - 1e-9)
            totals[name] -= np.log(np.where(linked, chance, 1 - chance)).sum()
            if fit is not boosted:
                others += time.process_time() - before
    return pd.Series(totals) / count, time.process_time() - start - others


RIVALS = {
    "Constant rates": partial(by_state, constant),
    "Lagged regression": partial(by_state, lagged),
    "LightGBM": boosted,
}
