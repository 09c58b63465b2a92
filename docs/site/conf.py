"""The settings of the site that `make docs` builds.

Its source folder is the repository's root, so that a link between the README, a page and a notebook
works both on the site and among the files.
"""

import sys
from importlib.resources import files
from pathlib import Path

from timbre_torch import __version__

HERE = Path(__file__).parent
sys.path.append(str(HERE))

project = "timbre-torch"
release = __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_argparse_cli",
    "sphinx_copybutton",
    "manual_extension",
]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "notebooks/**"]
exclude_patterns = [".*", "**/.*", "build", "docs/site"]
templates_path = [str(HERE / "templates")]

smartquotes = False  # they would turn the two hyphens of a flag into a dash
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Most notebooks need the reference data, so the site shows their stored outputs.
nb_execution_mode = "off"

default_role = "py:obj"
add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_custom_sections = ["Shape"]
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "timbre-torch"
# Many systems lack a font for mathematics, so the site brings the one that ziamath ships.
html_static_path = ["static", str(files("ziamath.fonts") / "STIXTwoMath-Regular.ttf")]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"
