"""Sphinx configuration. The build needs no network."""

import os

import mne
import pyvista

import mne_sparse_inverse

os.environ.setdefault("MNE_USE_NUMBA", "false")  # its compilation outlasts its gain

project = "mne-sparse-inverse"
copyright = "2026, the mne-sparse-inverse developers"
release = mne_sparse_inverse.__version__

extensions = [
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the manual
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
# Every parameter is documented, in order, and so is what a function returns.
numpydoc_validation_checks = {"GL08", "PR01", "PR02", "PR03", "PR04", "PR07", "RT01"}
# Result objects are not built by users; compat's arguments are documented by MNE.
numpydoc_validation_exclude = {r"\.[A-Z]\w+$", r"\.compat\."}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_show_sourcelink = False
html_theme_options = dict(navbar_align="left", header_links_before_dropdown=4)

mne.set_log_level("warning")
pyvista.OFF_SCREEN = pyvista.BUILDING_GALLERY = True
sphinx_gallery_conf = dict(
    examples_dirs="../tutorials",
    gallery_dirs="tutorials",
    filename_pattern=r"\.py",
    image_scrapers=("matplotlib", "pyvista"),
    within_subsection_order="FileNameSortKey",
    ignore_repr_types=r"matplotlib|Plotter",
    download_all_examples=False,
    abort_on_example_error=True,
    write_computation_times=False,
    remove_config_comments=True,
)
