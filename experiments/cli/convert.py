"""The command that writes paths in another layout."""

from pathlib import Path
from typing import Annotated, Any

from experiments.cli import options as o
from experiments.cli.inputs import read, reads_paths
from experiments.cli.printing import deliver, say


@reads_paths
def convert(
    paths: o.PathsFile,
    layout: Annotated[
        str,
        o.option(
            "--layout",
            "--to",
            text="smpsim, mstate, etm, survival, msm or another that is read.  [default: smpsim]",
            value="NAME",
        ),
    ] = "smpsim",
    out: Annotated[
        Path | None,
        o.option(text="Write .csv, .tsv or .parquet here.  [default: standard output]", value="FILE"),
    ] = None,
    number_states: Annotated[
        bool,
        o.option(
            "--number-states", text="Number the states from 1, as mstate and msm need, and print the key."
        ),
    ] = False,
    **reading: Any,
) -> None:
    """Write paths in our layout, or in that of an R package."""
    from smpsim import Visits
    from smpsim.files.layouts import state_numbers
    from smpsim.files.layouts.losses import losses

    o.check_outputs([paths], out)
    data = read(paths, **reading)
    if isinstance(data, Visits):
        if layout not in ("smpsim", "msm", "visits") or number_states:
            o.refuse("visits are written only as they are, with the columns id, time and state.")
        deliver([data.to_frame()], out)
    else:
        deliver([data.to_frame(layout=layout, number_states=number_states)], out)
    for loss in losses(data, layout, out):
        say(f"Note: {loss}")
    if isinstance(data, Visits):
        return
    key = state_numbers(data)
    if number_states:
        say(f"States: {', '.join(f'{number} = {state}' for state, number in key.items())}.")
    elif layout in ("mstate", "msm") and list(key) != list(key.values()):
        say(f"Note: R's {layout} needs the states numbered from 1, which --number-states does.")
