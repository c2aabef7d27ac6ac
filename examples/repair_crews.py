"""Twelve machines share their repair crews. What does each further crew buy? Writes repair_crews.png."""

from pathlib import Path

import numpy as np

from smpsim import Model, exact, plot, read_model, simulate

shop = read_model(Path(__file__).with_name("repair_crews.toml"))
year = 8760

for crews in (1, 2, 3):
    model = Model(shop.transitions, capacity={"repair": crews})
    # Machines in one shop wait for each other, so the error comes from independent shops.
    shops = [simulate(model, 12, until=year, seed=[crews, run]) for run in range(20)]
    up = np.array([paths.rewards(states={"up": 1 / year}, horizon=year)["total"].mean() for paths in shops])
    print(f"crews: {crews}   availability {up.mean():.3f} +/- {up.std(ddof=1) / np.sqrt(len(up)):.3f}")

print(f"no waiting, in the long run: {exact.steady_state(Model(shop.transitions))['up']:.3f}")
plot.lanes(simulate(shop, 12, until=500, seed=1)).savefig("repair_crews.png", dpi=110)
