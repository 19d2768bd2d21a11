import spatialcp

project = "spatialcp"
author = "The spatialcp developers"
project_copyright = f"2026, {author}"
release = spatialcp.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.mathjax", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}


def link_to_built_pages(app, name, source):
    """Pages link to each other's files, so that the links work in the repository too."""
    source[0] = source[0].replace(".rst>`__", ".html>`__")


def setup(app):
    app.connect("source-read", link_to_built_pages)
