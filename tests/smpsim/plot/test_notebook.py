import subprocess
import sys

# Runs cells as a notebook does, with Matplotlib's inline backend, and prints how many pictures each shows.
NOTEBOOK = """
import os, sys
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
from IPython.core.interactiveshell import InteractiveShell

InteractiveShell.enable_gui = lambda self, gui=None: None
shell, shown, counts = InteractiveShell.instance(), [], []
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.display_pub.publish = lambda data, *_, **__: shown.append("image/png" in data)
shell.displayhook.write_format_data = lambda data, *_: shown.append("image/png" in data)
for cell in sys.argv[1:]:
    shown.clear()
    shell.run_cell(cell).raise_error()
    counts.append(sum(shown))
print("\\n", counts)
"""


def test_each_figure_shows_once_and_later_plots_still_show(tmp_path, environment):
    cells = [
        "import smpsim as s\nm = s.Model([s.Transition('a', 'b', s.Fixed(value=1))])\ns.plot.diagram(m)",
        "s.plot.diagram(m)",
        "figure = s.plot.diagram(m)",
        "import matplotlib.pyplot as plt\nlines = plt.plot([1, 2])",
    ]
    environment = environment | {"IPYTHONDIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", NOTEBOOK, *cells], capture_output=True, text=True, env=environment
    )
    assert run.stdout.splitlines()[-1].strip() == "[1, 1, 1, 1]", run.stderr
