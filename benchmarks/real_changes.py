"""Draw the levels and the change points of the high school and of Enron.

Also score forecasts of co-citation, which thins out, with and without drift.
"""

import argparse

import matplotlib.pyplot as plt
from networks import cocitation, enron, high_school

import nx_dynhomophily as dh


def cocitation_losses():
    """Give held-out log losses as shares of the constant rates'."""
    network = cocitation()

    def loss(**options):
        model = dh.fit(network.past, progress=False, **options)
        return dh.score(model, network.future).loc["overall", "log_loss"]

    constant = loss(rank=0, node_effects="none")
    return {drift: loss(drift=drift) / constant for drift in ("none", "steps")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="levels.png")
    picture = parser.parse_args().picture
    networks = {"High school, by hour": high_school(), "Enron, by month": enron()}
    figure, axes = plt.subplots(2, figsize=(7, 6), layout="constrained")
    for ax, (name, network) in zip(axes, networks.items(), strict=True):
        model = dh.fit(network.snapshots, network.terms, drift="steps")
        changes = dh.change_points(model, network.snapshots)
        print(name, changes if len(changes) else "No lasting change.", sep="\n")
        dh.plot_levels(model, changes=changes, ax=ax).set_title(name)
    figure.savefig(picture, dpi=110)
    for drift, share in cocitation_losses().items():
        print(f"Co-citation, drift={drift!r}: {share:.3f} of the constant rates' loss")


if __name__ == "__main__":
    main()
