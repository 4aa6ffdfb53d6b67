"""The built book and a real JupyterLab, in Chromium."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from playwright.sync_api import expect, sync_playwright

from booklib import stored

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build/html/book"
PAGES = sorted(path.stem for path in (ROOT / "book").iterdir() if path.suffix in (".ipynb", ".md"))
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    path = next(filter(None, found), None)
    if not path or not SITE.exists():
        give_up = pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip
        give_up("browser tests need " + ("`make book`" if path else "Chromium on PATH"))
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET, "--disable-quic"])


@pytest.fixture
def page(browser):
    """A page on which any request that leaves this computer is blocked, and fails the test."""
    page, outside = browser.new_page(), []

    def block(route):
        outside.append(route.request.url)
        route.abort()

    page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), block)
    yield page
    page.close()
    assert not outside


@pytest.mark.parametrize("name", PAGES)
def test_a_page_works_offline_and_fits_a_phone(page, name):
    failed, path = [], SITE / f"{name}.html"
    page.on("requestfailed", lambda request: failed.append(request.url))
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    expect(page.locator("article .math:not(:has(mjx-container))")).to_have_count(0, timeout=30_000)
    assert page.locator("mjx-merror, mjx-mtext[style*=red], .stderr, .traceback").count() == 0
    assert not [text for text in page.locator("article p").all_inner_texts() if "$" in text]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert not failed and path.stat().st_size < 4e6
    for link in map(urlparse, set(page.evaluate("[...document.links].map(a => a.href)"))):
        if link.scheme == "file":
            target = Path(unquote(link.path)).read_text(encoding="utf-8")
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in target, link


@pytest.fixture
def sliders(page):
    page.goto((SITE / "explore.html").as_uri())
    expect(page.locator("sb-sliders [role=status]")).to_contain_text("Cost")
    return page.locator("sb-sliders")


def shown(sliders):
    pictures = sliders.locator("canvas").evaluate_all("all => all.map(c => c.toDataURL())")
    return [*pictures, sliders.get_by_role("status").inner_text()]


@pytest.mark.parametrize("test, method", [("1", "0"), ("1", "1"), ("2", "0"), ("2", "1")])
def test_each_static_slider_starts_at_the_paper_and_redraws_from_the_keyboard(
    sliders, test, method
):
    sliders.locator("[name=test]").select_option(test)
    sliders.locator("[name=method]").select_option(method)
    for symbol in "γλΔ":
        slider = sliders.get_by_role("slider", name=symbol)
        if (test, symbol) == ("2", "Δ"):
            expect(slider).to_be_disabled()
            continue
        expect(slider).to_have_attribute("aria-valuetext", re.compile("paper"))
        before = shown(sliders)
        slider.press("ArrowLeft" if symbol == "Δ" else "ArrowRight")
        changed = [old != new for old, new in zip(before, shown(sliders), strict=True)]
        if (method, symbol) == ("0", "λ"):
            assert changed[2] and "hardly the picture" in before[2]
        elif (method, symbol) == ("0", "Δ"):  # IC hardly looks at the partner
            assert changed[0] and changed[2]
        else:
            assert all(changed), symbol


def test_the_static_sliders_show_the_run_that_they_name(sliders):
    sliders.locator("[name=method]").select_option(label="infinite horizon (IH)")
    sliders.locator("[name=penalty]").select_option(label="ℓ2")
    for name, position in {"gamma": "3", "lam": "2", "delta": "1"}.items():
        sliders.locator(f"[name={name}]").fill(position)
    run = stored.load("sliders-test1").sel(
        controller="ih", penalty="l2", gamma=0.6, lam=1, delta=0.2
    )
    assert sliders.locator("b").all_inner_texts() == ["= 0.6", "= 1", "= 0.2"]
    assert f"Cost {run.cost:#.3g}, state cost {run.state_cost:#.3g}" in shown(sliders)[2]


@pytest.fixture
def lab(browser, tmp_path):
    shutil.copy(ROOT / "book/explore.ipynb", tmp_path)
    token = secrets.token_hex()
    options = {
        "ServerApp.ip": "127.0.0.1",
        "ServerApp.port": 0,
        "IdentityProvider.token": token,
        "LabApp.expose_app_in_browser": True,
        "LabApp.news_url": "",
        "LabApp.extension_manager": "readonly",
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    }
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += [f"--{name}={value}" for name, value in options.items()]
    folders = {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "RUNTIME")}
    with subprocess.Popen(command, cwd=tmp_path, env={**os.environ, **folders}) as server:
        try:
            while not list(tmp_path.glob("RUNTIME/jpserver-*.html")):  # written after the .json
                assert server.poll() is None
                time.sleep(0.1)
            (info,) = tmp_path.glob("RUNTIME/jpserver-*.json")
            port = json.loads(info.read_text())["port"]
            yield f"http://127.0.0.1:{port}/lab/tree/explore.ipynb?token={token}"
        finally:
            server.terminate()


def test_a_live_slider_in_jupyterlab_recomputes(lab, page):
    page.set_viewport_size({"width": 1200, "height": 4000})  # JupyterLab draws only what is in view
    page.goto(lab, timeout=120_000)
    idle = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
    page.wait_for_function(idle, timeout=120_000)
    page.wait_for_timeout(5000)  # the first idle comes before the notebook is ready to run
    page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    message, picture = page.locator(".widget-html-content"), page.locator("img.widget-image")
    expect(message).to_contain_text("Cost", timeout=180_000)
    text, source = message.inner_text(), picture.get_attribute("src")
    page.locator(".noUi-handle").first.press("ArrowRight")
    expect(picture).not_to_have_attribute("src", source, timeout=120_000)
    expect(message).to_contain_text("Cost", timeout=60_000)
    assert message.inner_text() != text
    expect(page.locator("sb-sliders [role=status]")).to_contain_text("Cost")
