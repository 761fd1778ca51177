"""Draw the levels and the change points of the high school and of Enron."""

import argparse

import matplotlib.pyplot as plt
from networks import enron, high_school

import nx_dynhomophily as dh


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


if __name__ == "__main__":
    main()
