"""Draw docs/overview.png, the README's picture. Run it from the root of the checkout."""

from matplotlib.figure import Figure

import mcpy as mc
from mcpy.studies.sources.broadie_kaya_tables import CASES

figure = Figure(figsize=(11, 3.8), layout="constrained")
left, right = figure.subplots(1, 2)
quotes = mc.read_quotes("examples/quotes.csv")
mc.plot.smile(mc.calibrate(mc.Heston, quotes=quotes), ax=left)
left.set_title("Heston on the example quotes", loc="left")
study = mc.convergence(*CASES["SV 1"], schemes=["exact", "euler"], seed=1, threads=1)
mc.plot.convergence(study, ax=right)
right.set_title("Broadie and Kaya's first call, by the plain estimator", loc="left")
figure.savefig("docs/overview.png", dpi=110, metadata={"Software": None})
