"""Print the benchmark table. Name some of its parts, such as `systems`, to run only those."""

import os
import platform
import sys
from importlib import import_module

import numpy as np
import pandas as pd

if __name__ == "__main__":
    print(
        f"{platform.machine()}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, pandas {pd.__version__}\n"
    )
    print("| what | measured |\n|---|---|")
    for name in sys.argv[1:] or ["simulation", "memory", "systems", "estimation", "fitting", "studies"]:
        for row in import_module(name).rows():
            print(f"| {' | '.join(row)} |", flush=True)
