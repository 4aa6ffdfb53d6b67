"""A second process compiles IH's minimiser, and nothing depends on its success."""

import json
import os
import subprocess
import sys

import numba
import pytest

import sparseboltz as sb
from sparseboltz._compile import ahead
from sparseboltz.controllers.bellman import fast_minimiser

FIRST_RUN = """
import json
import sparseboltz as sb
from sparseboltz._compile import ahead
from sparseboltz.controllers.bellman.fast_minimiser import _minimise_batch

ahead.thread_count = lambda _: 2
{change}
run = sb.simulate(sb.BoundedConfidence(), sb.InfiniteHorizon(), n_agents=100, t_final=0.1)
stats = _minimise_batch.stats
counts = [sum(stats.cache_hits.values()), sum(stats.cache_misses.values())]
print(json.dumps([len(ahead.EXPECTED), *counts, run.cost.item()]))
"""


@pytest.mark.slow
def test_the_minimiser_is_loaded_from_the_helper_or_compiled_if_that_fails(tmp_path):
    def first_run(change=""):
        """How many helpers started, how often the minimiser was loaded and compiled; the cost."""
        command = [sys.executable, "-c", FIRST_RUN.format(change=change)]
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        return json.loads(subprocess.check_output(command, env=environment))

    run = sb.simulate(sb.BoundedConfidence(), sb.InfiniteHorizon(), n_agents=100, t_final=0.1)
    cost = run.cost.item()
    assert first_run() == [1, 1, 0, cost]
    assert first_run()[0] == 0  # all is on disk now
    for path in tmp_path.rglob("*.nbc"):  # keep only what takes long and is not at stake
        if not path.name.startswith(("semi_lagrangian", "pairing")):
            path.unlink()
    assert first_run("ahead._PROGRAM = 'raise SystemExit(1)'") == [1, 0, 1, cost]


@pytest.mark.parametrize("cores, helpers", [(1, 0), (2, 1)])
def test_a_helper_starts_only_if_it_has_a_core(cores, helpers, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(ahead, "EXPECTED", {})
    monkeypatch.setattr(ahead, "_PROGRAM", "pass")
    monkeypatch.setattr(ahead, "thread_count", lambda _: cores)
    loop = fast_minimiser.subroutine(lambda x: 2 * x)
    ahead.compile_ahead(loop, 1.0)
    assert len(ahead.EXPECTED) == helpers
