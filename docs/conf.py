"""The manual as a site that needs no network: `sphinx-build -W docs build/manual`."""

import re

from sphinx.application import Sphinx

project = html_title = "fieldtw"
extensions = ["myst_parser"]
myst_heading_anchors = 3
nitpicky = True
smartquotes = False  # it would turn `--set` in a heading into a dash
highlight_language = "text"
html_theme = "furo"
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_show_copyright = html_copy_source = False


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """The sidebar follows the headings and links of index.md, which thus stays plain Markdown."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            links = [
                f"{name[0].upper()}{name[1:]} <{path}>" for name, path in re.findall(r"\[(.+?)\]\((.+?)\)", section)
            ]
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", "", *links, "```\n"]
            )


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
