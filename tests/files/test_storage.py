"""Long runs lose nothing: real processes are interrupted, killed and starved of disk."""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr

import sparseboltz as sb
from sparseboltz._support.threads import deferred_interrupt
from sparseboltz.results import storage

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")
if os.name == "posix":
    import pty
    import resource
    import termios

FLAGS = "run --test 2 --control ic --n-agents 100001 --eps 1e-4 --t-final 8 --out a.nc"
COMMAND = [sys.executable, "-m", "sparseboltz", *FLAGS.split(), "--checkpoint-seconds", "0.05"]
SMALL = {"n_agents": 100, "t_final": 0.1}


def start(folder, *more, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test runner started in the background hands down an ignored SIGINT.
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options}
    return subprocess.Popen([*COMMAND, *more], cwd=folder, **pipes, **options)


def stop_midway(folder, how):
    """Stop a run once it has written a new checkpoint; return its exit code, errors and step."""
    path = folder / "a.nc.checkpoint"
    before = path.stat().st_mtime_ns if path.exists() else 0
    process = start(folder)
    while process.poll() is None and not (path.exists() and path.stat().st_mtime_ns > before):
        time.sleep(0.002)
    process.send_signal(how)
    errors = process.communicate()[1]
    return process.returncode, errors, int(np.load(path)["step"])


def finish(folder, *more):
    process = start(folder, *more)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert [path.name for path in folder.iterdir()] == ["a.nc"]
    return xr.load_dataset(folder / "a.nc")


@pytest.fixture(scope="module")
def unbroken():
    return sb.EXPERIMENTS["test2-ic-l1"].run(n_agents=100_001, eps=1e-4, t_final=8)


@posix
@pytest.mark.slow
def test_a_run_resumes_bit_for_bit_after_ctrl_c_and_kill(tmp_path, unbroken):
    code, errors, first = stop_midway(tmp_path, signal.SIGINT)
    assert (code, errors) == (130, "sparseboltz: interrupted: the same command resumes\n")
    code, _, second = stop_midway(tmp_path, signal.SIGKILL)
    assert code == -signal.SIGKILL and 0 < first < second < 80_000
    xr.testing.assert_equal(finish(tmp_path, "--threads", "1"), unbroken)


@posix
@pytest.mark.slow
def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, unbroken):
    stop_midway(tmp_path, signal.SIGKILL)
    saved = (tmp_path / "a.nc.checkpoint").read_bytes()
    room = (len(saved) // 2,) * 2  # writes fail halfway through a file
    process = start(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, room))
    errors = process.communicate()[1]
    assert process.returncode == 1 and errors.count("\n") == 1 and "cannot write" in errors
    assert (tmp_path / "a.nc.checkpoint").read_bytes() == saved
    xr.testing.assert_equal(finish(tmp_path), unbroken)


@posix
@pytest.mark.slow
def test_a_long_run_shows_a_bar_in_a_terminal_and_stops_at_ctrl_c():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    code = (
        "import signal, sparseboltz as sb\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sb.simulate(sb.BoundedConfidence(), n_agents=5e5, eps=1e-7)"  # would take hours
    )
    environment = {**os.environ, "SPARSEBOLTZ_PROGRESS": ""}
    with subprocess.Popen([sys.executable, "-c", code], stderr=theirs, env=environment) as process:
        try:
            shown = b""
            while b"step/s" not in shown and select.select([ours], [], [], 120)[0]:
                shown += os.read(ours, 1000)
            process.send_signal(signal.SIGINT)
            assert b"BCI" in shown and process.wait(60) == -signal.SIGINT
        finally:
            process.kill()


@posix
@pytest.mark.parametrize("options", [{"diffusion": 0.01}, {"dimension": 2}])
def test_ctrl_c_stops_a_bellman_solve_and_its_thread(options):
    control = sb.FiniteHorizon(horizon=500, grid=121, time_step=0.05)  # would take minutes
    before, threads = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        set(threading.enumerate()),
    )
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        control.solve(sb.Constant(-0.01), **options)
    signal.signal(signal.SIGINT, before)
    for thread in set(threading.enumerate()) - threads:
        thread.join(120)
        assert not thread.is_alive()


def test_ctrl_c_waits_for_a_safe_point():
    before, reached = signal.signal(signal.SIGINT, signal.default_int_handler), []
    with pytest.raises(KeyboardInterrupt), deferred_interrupt() as noted:
        signal.raise_signal(signal.SIGINT)
        reached.append(bool(noted))
    assert reached == [True]
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def checkpoint(tmp_path):
    sb.simulate(sb.Constant(), checkpoint=tmp_path / "c", **SMALL)
    return tmp_path / "c"


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[: len(b) // 2],
        lambda b: b[:50_000] + bytes([b[50_000] ^ 1]) + b[50_001:],
    ],
)
def test_a_damaged_checkpoint_is_refused_and_kept(checkpoint, damage):
    checkpoint.write_bytes(content := damage(checkpoint.read_bytes()))
    with pytest.raises(sb.StorageError, match="damaged"):
        sb.simulate(sb.Constant(), checkpoint=checkpoint, **SMALL)
    assert checkpoint.read_bytes() == content


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"eps": 2e-3}, {"frames": 5}, {"initial": np.zeros(100)}, {"lam": 1}]
)
def test_a_checkpoint_of_other_parameters_is_refused(checkpoint, change):
    with pytest.raises(sb.StorageError, match=f"other parameters.*{next(iter(change))} is"):
        sb.simulate(sb.Constant(), checkpoint=checkpoint, **SMALL, **change)


def test_files_from_a_later_format_say_so(checkpoint, tmp_path):
    run = sb.simulate(sb.Constant(), **SMALL).assign_attrs(format_version=99)
    run.to_netcdf(tmp_path / "a.nc")
    with checkpoint.open("wb") as file:
        np.savez(file, header=json.dumps({"format_version": 99}))
    with pytest.raises(sb.StorageError, match="newer sparseboltz"):
        sb.load(tmp_path / "a.nc")
    with pytest.raises(sb.StorageError, match="newer sparseboltz"):
        storage.load_checkpoint(checkpoint)


def test_what_is_saved_loads_whole(tmp_path):
    sweep = sb.sweep(sb.Constant(), value=[1, 2], **SMALL)
    for run in (sb.simulate(sb.Constant(), sb.InfiniteHorizon(grid=21), **SMALL), sweep):
        sb.save(run, str(tmp_path / "a.nc"))
        xr.testing.assert_identical(sb.load(str(tmp_path / "a.nc")), run)


def test_load_and_save_name_what_is_wrong(tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc")
    with pytest.raises(sb.StorageError, match="not a sparseboltz result"):
        sb.load(tmp_path / "foreign.nc")
    with pytest.raises(FileNotFoundError, match="absent.nc"):
        sb.load(tmp_path / "absent.nc")
    with pytest.raises(TypeError, match="must be a Dataset"):
        sb.save("a.nc", xr.Dataset())
    with pytest.raises(OSError, match="cannot write"):
        sb.save(xr.Dataset(), tmp_path / "absent/a.nc")
