"""A program written against version 0.1 still runs, with no warning, to that version's numbers."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

PROGRAM = Path(__file__).with_name("program_0_1.py")


@pytest.mark.slow
def test_it_prints_what_it_printed_then(tmp_path):
    command = [sys.executable, "-Wd:::__main__", "-Wd:::sparseboltz", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    now, then = json.loads(done.stdout), json.loads(PROGRAM.with_suffix(".json").read_text())
    assert now.keys() == then.keys()
    for name, numbers in then.items():
        # A distance of 1e-8 from the target 0.1 is only as exact as the states are.
        assert_allclose(now[name], numbers, rtol=1e-9, atol=1e-16, err_msg=name)
