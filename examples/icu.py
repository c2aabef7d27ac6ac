"""How long do intensive-care patients stay, with and without ventilation on admission?

States: 0 not ventilated, 1 ventilated, 2 end of stay. Times are in days. Writes icu.png.
"""

from pathlib import Path

import numpy as np

from estimators import KaplanMeier, SemiMarkov, check_semi_markov, plot_estimates
from smpsim import read_paths

paths = read_paths(Path(__file__).with_name("icu_ventilation.csv"))
print(paths)

curves = {}
for start, label in [(0, "not ventilated on admission"), (1, "ventilated on admission")]:
    # semi-markov assumes that a sojourn does not depend on what came before. Check, and fall back if not.
    check = check_semi_markov(paths, [3, 7, 14, 28], start=start)
    method = SemiMarkov() if check.p_value >= 0.05 else KaplanMeier()
    print(f"\nMedian stay, {label} (the assumption has p = {check.p_value:.2f})")
    print(method.quantile(paths, 0.5, start=start))
    curves[f"{label} ({method.name})"] = method.estimate(paths, np.arange(900) / 20, start=start)

figure = plot_estimates(curves)
figure.axes[0].set(xlabel="days since admission", ylabel="chance of still being in the unit")
figure.savefig("icu.png", dpi=110)
