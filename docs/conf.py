"""Sphinx settings: ``sphinx-build -W docs docs/_build``."""

from sklearn_cace import __version__

project, release, author = "sklearn-cace", __version__, "the sklearn-cace developers"
copyright = f"2026, {author}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,BaseException,OneToOneFeatureMixin,TransformerMixin,tuple",
    # These are scikit-learn's, and its own manual describes them.
    "exclude-members": "get_metadata_routing,set_fit_request,set_score_request,set_output",
}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {
    "page_width": "1150px",
    "sidebar_width": "240px",
    "description": "Complier effects for randomised trials",
}
html_show_sourcelink = False
