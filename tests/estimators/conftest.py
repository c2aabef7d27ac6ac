import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def trial():
    """Sixty lifetimes with ties, made by arithmetic so that R can make the same:

    i <- 1:60
    d <- data.frame(time = (i * 7) %% 23 + 1 + (i %% 3) * 4, status = as.integer(i %% 5 != 0),
        x = (i * 11) %% 17 + 1, arm = i %% 2, g = c("a", "b", "c")[(i * i + i %/% 4) %% 3 + 1],
        site = (i - 1) %/% 4, w = 0.5 + (i %% 7) / 4)
    S <- with(d, Surv(time, status))
    """
    i = np.arange(1, 61)
    return pd.DataFrame(
        {
            "time": i * 7 % 23 + 1 + i % 3 * 4,
            "status": (i % 5 != 0).astype(int),
            "x": i * 11 % 17 + 1,
            "arm": i % 2,
            "g": np.array(list("abc"))[(i * i + i // 4) % 3],
            "site": (i - 1) // 4,
            "w": 0.5 + i % 7 / 4,
        }
    )
