"""Fit a simulated school, print what was found, and save a picture of it."""

import argparse

import matplotlib.pyplot as plt

import nx_dynhomophily as dh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default="quickstart.png")
picture = parser.parse_args().picture

# 30 NetworkX graphs. The covariates leave out the classes, so the fit must find them.
school = dh.datasets.make_school(seed=1)
model = dh.fit(school.snapshots, school.covariates)
print(model.summary())

last = school.snapshots[-1]
print("\nLatent groups, and the classes of their pupils:")
for group in dh.communities(model):
    classes = sorted({last.nodes[pupil]["class"] for pupil in group})
    print(f"  {len(group)} pupils of class {' and '.join(classes)}")

print("\nThe likeliest new ties:")
for u, v, chance in dh.predict(model, last, top=3):
    print(f"  {u} and {v}: {chance:.0%}")

dh.annotate(last, model)
true, fitted = (
    [value for _, value in last.nodes(data=name)] for name in ("true_theta", "theta")
)
figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
axes[0].scatter(true, fitted, s=14)
axes[0].set(title="Who forms ties readily", xlabel="True θ, up to scale")
axes[0].set(ylabel="Fitted θ")
dh.plot_coefficients(model, ax=axes[1]).set(title="Observed homophily", ylabel="")
dh.plot_embedding(model, color="class", ax=axes[2])
axes[2].set_title("Latent homophily, 2 of 5 dimensions")
figure.savefig(picture, dpi=110)
print(f"\nSaved {picture}")
