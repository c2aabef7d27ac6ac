"""Make the simulated records of two how-to pages: a list of work orders, and a trial's SAS export.

Writes work_orders.csv. It writes adtte.xpt too, which needs the extra `formats`.
"""

import numpy as np
import pandas as pd
import pyreadstat

from smpsim import Exponential, Lognormal, Model, Transition, Uniform, Weibull, simulate

# Eight pumps, all new on the first day, for two years. Times are in hours.
pump = Model(
    [
        Transition("up", "seal", Weibull(shape=2, scale=4500)),
        Transition("up", "bearing", Weibull(shape=2, scale=7000)),
        Transition("seal", "up", Lognormal(meanlog=3, sdlog=0.5)),
        Transition("bearing", "up", Lognormal(meanlog=3.8, sdlog=0.5)),
    ]
)
sojourns = simulate(pump, 8, until=730 * 24, seed=1, engine="vector").to_frame()
repairs = sojourns[sojourns["from"] != "up"].sort_values("start")


def dates(hours: pd.Series) -> pd.Series:
    return (pd.Timestamp("2023-01-01") + pd.to_timedelta(hours, unit="h")).dt.strftime("%Y-%m-%d %H:%M")


pd.DataFrame(
    {
        "Order": [f"WO-{1001 + number}" for number in range(len(repairs))],
        "Asset": "P-10" + repairs["id"].astype(str),
        "Opened": dates(repairs["start"]),
        "Closed": dates(repairs["stop"]),
        "Cause": repairs["from"],
    }
).to_csv("work_orders.csv", index=False)

# A trial of 300 patients with two endpoints, in the layout of CDISC's ADTTE. Times are in days.
rng = np.random.default_rng(1)
patients = pd.DataFrame(
    {
        "TRTP": np.resize(["Placebo", "Drug"], 300),
        "AGE": rng.integers(45, 81, 300),
        "STAGE": rng.choice(["II", "III", "IV"], 300),
    }
)
effects = {"TRTP[Drug]": -0.5, "AGE": 0.02, "STAGE[III]": 0.4, "STAGE[IV]": 0.9}
disease = Model(
    [
        Transition("stable", "progressed", Weibull(shape=1.3, scale=1500), effects=effects),
        Transition("progressed", "dead", Exponential(rate=1 / 1500), effects=effects),
    ]
)
paths = simulate(
    disease, 300, covariates=patients, censor=Uniform(low=500, high=1100), seed=1, engine="vector"
)
patients.insert(0, "USUBJID", [f"S-{number:03}" for number in range(1, 301)])
endpoints = []
for code, state in {"OS": "dead", "PFS": "progressed"}.items():
    passage = paths.first_passage(state)
    endpoints.append(
        patients.assign(PARAMCD=code, AVAL=np.ceil(passage.time), CNSR=passage.censored.astype(int))
    )
pyreadstat.write_xport(pd.concat(endpoints), "adtte.xpt", table_name="ADTTE", file_format_version=5)
