"""Call every compiled kernel once, so that parallel tests do not each compile it."""

import nx_dynhomophily as dh

snapshots = dh.datasets.make_school(seed=1).snapshots[:6]
dh.fit(snapshots, ["gender"], rank=2, drift="nodes").summary()
dh.fit(snapshots, ["gender"], link="logit", memory=True)
