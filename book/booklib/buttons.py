"""A Sphinx extension: source and Binder buttons, once the book has a repository's address."""

from typing import Any


def add_buttons(_: Any, config: Any) -> None:
    options = config.html_theme_options
    if options.get("repository_url"):
        options.update(use_repository_button=True, use_source_button=True)
        launch = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
        options["launch_buttons"] = {**options.get("launch_buttons", {}), **launch}


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", add_buttons)
    return {"parallel_read_safe": True}
