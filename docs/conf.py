"""Sphinx settings for `make docs`."""

import gridrisk

project, release = "gridrisk", gridrisk.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_default_options = {"exclude-members": "model_config, model_post_init"}


def with_fields(app, what, name, member, options, lines):
    """Equipment and settings describe their parameters field by field."""
    if what == "class":
        for key, field in getattr(member, "model_fields", {}).items():
            lines += ["", f":param {key}: {field.description}"] if field.description else []


def setup(app):
    app.connect("autodoc-process-docstring", with_fields)
