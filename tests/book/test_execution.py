"""The build runs chapters side by side, and `make lab` compiles the sliders' models."""

import os
import subprocess
import sys

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from booklib.refresh import refresh

KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}

# Each chapter notes that it has run, and goes on only once the other has started.
MEETING = """
import os, pathlib, time
with open("{own}.runs", "a") as file:
    file.write("ran ")
while not pathlib.Path("{other}.runs").exists():
    time.sleep(0.05)
print("threads:", os.environ["NUMBA_NUM_THREADS"])
"""


def build(folder, **chapters):
    """Build a book of these chapters, each with one cell, as if on four cores."""
    for name, code in chapters.items():
        cells = [new_markdown_cell(f"# {name}"), new_code_cell(code)]
        nbformat.write(new_notebook(cells=cells, metadata=KERNEL), folder / f"{name}.ipynb")
    (folder / "_toc.yml").write_text("format: jb-book\nroot: one\nchapters: [{file: two}]")
    (folder / "_config.yml").write_text(
        "execute: {execute_notebooks: cache, timeout: 120}\n"
        "sphinx: {extra_extensions: [booklib.execution]}"
    )
    code = "from jupyter_book.cli.main import main; main('build . --all -W'.split())"
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env={**os.environ, "NUMBA_NUM_THREADS": "4"},
        capture_output=True,
        text=True,
    )


def test_chapters_run_side_by_side_once_and_share_the_threads(tmp_path):
    one, two = MEETING.format(own="one", other="two"), MEETING.format(own="two", other="one")
    assert build(tmp_path, one=one, two=two).returncode == 0
    assert "threads: 2" in (tmp_path / "_build/html/two.html").read_text(encoding="utf-8")
    assert build(tmp_path, one=one, two=two + "pass").returncode == 0
    assert (tmp_path / "one.runs").read_text() == "ran "
    assert (tmp_path / "two.runs").read_text() == "ran ran "


def test_a_failing_chapter_fails_the_build_with_its_traceback(tmp_path):
    done = build(tmp_path, one="pass", two="def share(n):\n    return 1 / n\nshare(0)")
    assert done.returncode != 0
    for text in ("two.ipynb failed", "Traceback", "share(0)", "ZeroDivisionError"):
        assert text in done.stdout + done.stderr


def test_refresh_stores_a_notebooks_new_outputs(tmp_path):
    path = tmp_path / "one.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell("print(6 * 7)")], metadata=KERNEL), path)
    refresh(path)
    assert nbformat.read(path, as_version=4).cells[0].outputs[0].text == "42\n"


# In a new process, each loop that is used is either loaded from the disk or compiled for it.
EVERY_CHOICE = """
from booklib import warm_up
from sparseboltz._compile.cache import Cache
from sparseboltz.widgets import Explorer

asked, load = [], Cache.load_overload
Cache.load_overload = lambda *key: asked.append(key) or load(*key)
warm_up.visit_every_model()
assert asked and all(cache.file_for(types, context).exists() for cache, types, context in asked)

asked.clear()
explorer = Explorer()
for name, value in {moves}:
    explorer.inputs[name].value = value
    assert explorer.run is not None, explorer.message.value
    assert not asked, (name, value, asked)
"""


def test_the_warm_up_leaves_on_disk_every_loop_that_the_menus_can_ask_for():
    methods = [("method", method) for method in ("none", "fh", "ih", "ic")]
    changes = [("test", 2), ("penalty", "l2"), ("diffusion", 0.001), ("test", 1)]
    moves = [*methods, *(move for change in changes for move in (change, *methods))]
    subprocess.run([sys.executable, "-c", EVERY_CHOICE.format(moves=moves)], check=True)
