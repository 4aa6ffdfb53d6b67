"""A chapter's parameters, and its computed prose and tables."""

import ast
import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

from IPython.display import Markdown, display

from sparseboltz._support import checks


def check_parameters(scope: dict[str, Any], names: str) -> None:
    """Refuse what papermill injected beyond `names`, and turn strings such as "1e-3" to numbers."""
    for cell in scope.get("In", []):
        if cell.startswith("# Parameters\n"):  # how papermill heads the cell that it injects
            for node in ast.walk(ast.parse(cell)):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    checks.known(node.id, names.split())
    for name in names.split():
        value = scope[name]
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                value = int(value) if value.isdecimal() else float(value)
        if name in ("n_agents", "seed"):
            value = checks.whole(name, value, 0)
        elif value is not None:
            value = checks.real(name, value, 0, strict=name != "lam")
        scope[name] = value


def say(text: str) -> None:
    """Show prose with computed numbers. Unlike glue, it also works outside the built book."""
    display(Markdown(text))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    say("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))
