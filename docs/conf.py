"""The settings of the manual's site. Build it with: sphinx-build -W docs build/site"""

import sso_tune

project = "sso_tune"
release = sso_tune.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3  # so that a link to a section is checked
default_role = "py:obj"  # `Tuner` in a docstring is a link
autodoc_typehints = "none"  # the docstrings give the types in words
# A public class claims the package as its module, so Python 3.13 looks for its source in the wrong
# file. Sphinx needs that source only for type comments, of which there are none.
autodoc_use_type_comments = False
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # or best_params_ would lose its underscore
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"sso_tune {release}"
html_show_copyright = False
