"""Wilson's interval, written as a plain function and judged against ours. Writes results/wilson."""

from pathlib import Path

import numpy as np
from scipy.special import ndtri

from experiments import FirstPassage, Study
from smpsim import read_model


def wilson(paths, times, level):
    d = paths.first_passage().time
    share, n, z = (d[:, None] > times).mean(axis=0), len(d), ndtri((1 + level) / 2)
    centre = (share + z**2 / (2 * n)) / (1 + z**2 / n)
    half = z * np.sqrt(share * (1 - share) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    return share, centre - half, centre + half


pump = read_model(Path(__file__).with_name("pump.toml"))
study = Study(
    [FirstPassage(pump, n=30, times=[100, 300, 600], name="pump")],
    [wilson, "binomial", "semi-markov"],
    replications=200,
    levels=[0.9],
    seed=1,
)
results = study.run(out="results/wilson", workers=2)
print(results)
paired = results.compare("wilson", "semi-markov")
print(paired[["t", "interval_score_difference", "interval_score_difference_mcse"]])
