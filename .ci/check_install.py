"""Install the package in a new environment, outside the checkout, and use it as a reader would."""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from statsmodels.datasets import anes96

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--git", action="store_true", help="from a git URL, not from a wheel")
    args = parser.parse_args()
    cells = json.loads((ROOT / "book/own_model.ipynb").read_text(encoding="utf-8"))["cells"]
    (example,) = ("".join(c["source"]) for c in cells if "example" in c["metadata"].get("tags", []))
    chapter = json.loads((ROOT / "book/dimensions.ipynb").read_text(encoding="utf-8"))
    (plane,) = re.findall("```python(.*?)```", "".join(chapter["cells"][-1]["source"]), re.DOTALL)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: object) -> None:
            subprocess.run([str(word) for word in command], cwd=folder, check=True)

        source: object = f"git+{ROOT.as_uri()}"
        if not args.git:
            run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
            (source,) = folder.glob("*.whl")
        run(args.python, "-m", "venv", "env")
        run("env/bin/python", "-m", "pip", "install", "-q", "--disable-pip-version-check", source)
        toolchain = ("jupyter*", "sphinx*", "ipywidgets*")
        extra = [
            p.name for glob in toolchain for p in folder.glob(f"env/lib/*/site-packages/{glob}")
        ]
        assert not extra, f"the base install brought {extra}"

        run("env/bin/sparseboltz", "reproduce", "--scale", "quick")
        assert len(list(folder.glob("results/*"))) == 10 + 6 + 1
        anes96.load_pandas().data.to_csv(folder / "anes96.csv")
        run("env/bin/python", "-c", example + "\nassert 0 < run.cost < 10 and run.effort > 0")
        gif = "from sparseboltz.figures import animate; animate(run).save('run.gif')"
        run("env/bin/python", "-c", f"import sparseboltz as sb; run = sb.load('anes96.nc'); {gif}")
        run("env/bin/python", "-c", plane + "assert sb.distance(run) < 0.05")
        assert (folder / "plane.png").stat().st_size > 20_000

        # The installed helpers and stored results, with the book's tools from this environment.
        (site,) = folder.glob("env/lib/*/site-packages")
        for package in ("sparseboltz", "booklib"):
            shutil.copytree(site / package, folder / "chapter" / package)
        check = "import booklib.stored as s; assert 'chapter' in str(s.DATA); s.paper_runs()"
        subprocess.run([sys.executable, "-c", check], cwd=folder / "chapter", check=True)
    print("The installed package works.")


if __name__ == "__main__":
    main()
