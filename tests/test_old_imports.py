"""Modules that moved are still found under their released names."""

import subprocess
import sys


def test_an_old_name_gives_the_module_itself():
    code = """
from smpsim.visits import Visits
from smpsim.simulation.processes import Individual
from smpsim.model import Model
from estimators.estimate import Estimate
from estimators.plot import plot_estimates
from estimators.parametric.result import Fit
from estimators.stress_strength.plot import plot_fit
import smpsim.covariance, smpsim.model.covariance, estimators
assert smpsim.covariance is smpsim.model.covariance
assert (Visits, Individual, Model) == (smpsim.Visits, smpsim.Individual, smpsim.Model)
assert (Fit, plot_fit) == (estimators.Fit, estimators.stress_strength.plot_fit)
assert (Estimate, plot_estimates) == (estimators.Estimate, estimators.plot_estimates)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
