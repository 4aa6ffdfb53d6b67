"""Compile all that the sliders can ask for. `make lab` runs this beside JupyterLab.

The machine code goes into the cache on disk, where the reader's kernel finds it.
"""

import itertools

from sparseboltz.paper.experiments import PENALTIES
from sparseboltz.widgets import TESTS, Explorer


def visit_every_model() -> None:
    """Go through the menus of an explorer that nobody sees, and then turn on the noise."""
    explorer = Explorer()
    menus = explorer.inputs
    # The first picture is IC. IH comes next because it takes the longest to compile.
    for method, test, penalty in itertools.product(("ih", "ic", "fh", "none"), TESTS, PENALTIES):
        menus["method"].value = method
        menus["test"].value = test
        menus["penalty"].value = penalty
    for method in ("ic", "ih"):
        Explorer(method=method, diffusion=0.01)


if __name__ == "__main__":
    visit_every_model()
