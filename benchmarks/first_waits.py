"""What a newcomer waits for: a first result, and the book. Each is timed beside release 0.4.

The release comes from the clone's history, and runs with the dependencies that are installed.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
RELEASE = "bc1069e"
TURNS = 3

SHORT_RUN = "import sparseboltz as sb; sb.simulate(sb.BoundedConfidence(), sb.{}(), t_final=0.1)"
CONTROLLERS = {"IC": "Instantaneous", "IH": "InfiniteHorizon"}
BUILD = "from jupyter_book.cli.main import main; main('build . --all --warningiserror'.split())"


def _seconds(code: str, project: Path, cache: str) -> float:
    """The time of a new process that runs `code` with this project's package and this cache."""
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(project / "src"), str(project / "book")]),
        "NUMBA_CACHE_DIR": cache,
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], cwd=project, env=environment, check=True)
    return time.perf_counter() - start


@contextlib.contextmanager
def _projects() -> Iterator[dict[str, Path]]:
    """Temporary copies of the release and of the files in this clone, with nothing built."""
    with tempfile.TemporaryDirectory() as folder:
        release, current = Path(folder, "release"), Path(folder, "current")
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, release)
        ignore = shutil.ignore_patterns(".*", "_build", "node_modules", "__pycache__")
        shutil.copytree(ROOT, current, ignore=ignore)
        for project in (release, current):
            _seconds("import sparseboltz", project, folder)  # writes the bytecode
        yield {"release": release, "current": current}


def start_up() -> dict[str, dict[str, dict[str, float]]]:
    """Median seconds for a whole process with a short run: with nothing compiled, and later."""
    medians: dict[str, dict[str, dict[str, float]]] = {}
    with _projects() as projects:
        for name, controller in CONTROLLERS.items():
            code = SHORT_RUN.format(controller)
            times = {version: {"first": [], "later": []} for version in projects}
            for version in list(projects) * TURNS:
                with tempfile.TemporaryDirectory() as cache:
                    for values in times[version].values():
                        values.append(_seconds(code, projects[version], cache))
            medians[name] = {
                version: {process: float(np.median(values)) for process, values in both.items()}
                for version, both in times.items()
            }
    return medians


def book_build() -> dict[str, float]:
    """Seconds to run all chapters and build the book, once, with nothing compiled."""
    builds = {}
    with _projects() as projects:
        for version, project in projects.items():
            with tempfile.TemporaryDirectory() as cache:
                builds[version] = _seconds(BUILD, project, cache)
    return builds
