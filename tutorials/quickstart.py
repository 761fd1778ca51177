"""Fit a simulated school, print what was found, and save a picture of it."""

import argparse

import matplotlib.pyplot as plt

import nx_dynhomophily as dh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default="quickstart.png")
picture = parser.parse_args().picture

# 30 NetworkX graphs. The covariates leave out the classes, so the fit must find them.
school = dh.datasets.make_school(seed=1)
model = dh.fit(school.snapshots, school.covariates, link="logit", drift="steps")
print(model.summary())

last = school.snapshots[-1]
print("\nLatent groups, and the classes of their pupils:")
for group in dh.communities(model):
    classes = sorted({last.nodes[pupil]["class"] for pupil in group})
    print(f"  {len(group)} pupils of class {' and '.join(classes)}")

print("\nThe likeliest new ties:")
for u, v, chance in dh.predict(model, last, top=3):
    print(f"  {u} and {v}: {chance:.0%}")

figure, (network, effects, pupils) = plt.subplots(
    1, 3, figsize=(13, 4), width_ratios=[1.25, 1, 0.9], layout="constrained"
)
figure.get_layout_engine().set(wspace=0.05)

dh.plot_snapshot(model, last, color="class", ax=network)
network.set_title("Hidden groups: laid out by all latent traits")

dh.plot_coefficients(model, ax=effects)
effects.set(title="Effects of what was measured", ylabel="")

true_theta = [last.nodes[pupil]["true_theta"] for pupil in model.nodes]
pupils.scatter(true_theta, model.theta, s=14, color="#0072B2")
pupils.set(title="Who forms ties readily", xlabel="True θ, up to scale")
pupils.set(ylabel="Fitted θ")

figure.savefig(picture, dpi=110)
print(f"\nSaved {picture}")
