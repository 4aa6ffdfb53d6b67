"""The book's Sphinx extension: what a build needs that `_config.yml` cannot say."""

import os
from typing import Any


def add_buttons(_: Any, config: Any) -> None:
    """Source and Binder buttons, once the book has a repository's address."""
    options = config.html_theme_options
    if options.get("repository_url"):
        options.update(use_repository_button=True, use_source_button=True)
        launch = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
        options["launch_buttons"] = {**options.get("launch_buttons", {}), **launch}


def drop_thebe(_: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """The book does not use Thebe, and Jupyter Book adds its script twice, which is an error."""
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}"]


def use_stored_outputs(_: Any, config: Any) -> None:
    """With STORED=yes, the pages show the outputs that are in the notebooks."""
    if os.environ.get("STORED") == "yes":
        config.nb_execution_mode = "off"


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", add_buttons)
    app.connect("config-inited", use_stored_outputs)
    app.connect("html-page-context", drop_thebe)
    return {"parallel_read_safe": True}
