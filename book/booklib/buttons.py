"""A Sphinx extension: source and Binder buttons, once the book has a repository's address.

It also removes Thebe, whose button the book does not use.
"""

from typing import Any


def add_buttons(_: Any, config: Any) -> None:
    options = config.html_theme_options
    if options.get("repository_url"):
        options.update(use_repository_button=True, use_source_button=True)
        launch = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
        options["launch_buttons"] = {**options.get("launch_buttons", {}), **launch}


def drop_thebe(_: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Jupyter Book adds its script twice, which is an error in the browser."""
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}"]


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", add_buttons)
    app.connect("html-page-context", drop_thebe)
    return {"parallel_read_safe": True}
