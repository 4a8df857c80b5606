"""Sphinx settings. The spec reference, the limits and the gallery are generated on each build."""

import sys
from importlib import metadata
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "lossgrid"
release = metadata.version("lossgrid")
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
exclude_patterns = ["_build", "example-plugin", "generated/limits.md"]
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_title = "lossgrid"
html_show_copyright = False


def generate(app):
    import copula_plot
    import gallery
    import guide_plots
    import reference_pages

    reference_pages.write(HERE / "generated")
    copula_plot.write(HERE / "generated")
    gallery.write(HERE / "generated")
    guide_plots.write(HERE / "generated")


def setup(app):
    app.connect("builder-inited", generate)
