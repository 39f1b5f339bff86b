"""Sphinx's settings. The source folder is the repository, so links work in plain Markdown too."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import bayes_ppo

project, release = "bayes_ppo", bayes_ppo.__version__
root_doc = "docs/index"
include_patterns = ["CONTRIBUTING.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores their outputs
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"bayes_ppo {release}"
html_math_renderer = "mathml"  # browsers draw it themselves, so the site needs no network
html_extra_path = ["_root"]
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = False


def add_navigation(_app, name, source):
    """Make the sidebar from the first page's own sections and links."""
    if name != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        pages = re.findall(r"^- \[.*?\]\((.*?)\)", section, re.MULTILINE)
        entries = "\n".join(Path(page).with_suffix("").as_posix() for page in pages)
        caption = section.partition("\n")[0]
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def write_mathml(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_navigation)
