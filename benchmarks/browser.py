"""How soon the built page answers a slider, in Chromium."""

import itertools
import shutil
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

PAGE = Path(__file__).parents[1] / "_build/html/book/explore.html"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MOVE = """async (gamma) => {
  const panel = document.querySelector("sb-live"), slider = panel.querySelector("[name=gamma]");
  const before = panel.views[0].run, start = performance.now();
  const until = async (ready) => {
    while (!ready()) await new Promise((resume) => setTimeout(resume, 2));
    return (performance.now() - start) / 1000;
  };
  slider.value = gamma;
  slider.dispatchEvent(new Event("input"));
  return [await until(() => panel.views[0].run !== before), await until(() => !panel.stale)];
}"""


def live_pages() -> dict[str, dict[str, list[float]]]:
    """Median seconds to the draft and to the finished run, for each test and penalty."""
    times: dict[str, dict[str, list[float]]] = {}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET
        ).new_page()
        for control, test, penalty in itertools.product(("ic", "fh", "ih"), (1, 2), ("l1", "l2")):
            page.goto(f"{PAGE.as_uri()}#test={test}&control={control}&penalty={penalty}")
            page.wait_for_function("document.querySelector('sb-live').stale === false")
            moves = [page.evaluate(MOVE, gamma) for gamma in (0.1, 0.2, 0.4, 0.6, 0.8)]
            for name, seconds in zip(("draft", "full"), np.median(moves, axis=0), strict=True):
                times.setdefault(control, {}).setdefault(name, []).append(seconds)
    return times
