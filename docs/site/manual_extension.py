"""What lets the pages stay plain Markdown, and the site work without a network."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

# Such as `Cochleagram`, `tt.load` or `synthesis.steer(...)`.
_NAME = re.compile(r"(?:tt\.)?([\w.]+)(?:\(.*\))?")
# These need space around them, which TeX would add.
_FUNCTION = re.compile(r"<mi>(?=(ln|log|exp|sin|cos|tanh|arctan)<)")


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += "\n" + Path(app.confdir, "contents.md").read_text("utf-8")


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Browsers set MathML themselves, so the site needs no network. Wrong TeX stops the build."""
    is_block = isinstance(node, nodes.math_block)
    mathml = _FUNCTION.sub('<mi class="function">', tex2mathml(node.astext(), as_block=is_block))
    translator.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    """A public name in backticks leads to its entry. Any other text stays as it is."""
    for code in list(page.findall(nodes.literal)):
        name = _NAME.fullmatch(code.astext())
        if name and not isinstance(code.parent, pending_xref | nodes.reference | nodes.title):
            target = f"timbre_torch.{name[1]}"
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def is_left_out(app: Sphinx, owner: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    if name == "forward":
        return False
    is_bare_field = str(member.__doc__).startswith("Alias for field")
    is_borrowed = str(getattr(member, "__module__", "")).startswith("sklearn")
    return skip or is_bare_field or is_borrowed or name == "register_constant"


def spell_out(app: Sphinx, kind: str, name: str, thing: Any, options: Any, text: list[str]) -> None:
    """The lists of names show a docstring's first sentence, and would end it at "Eq."."""
    text[:] = [line.replace("Eq.", "equation").replace("Fig.", "figure") for line in text]


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_sidebar)
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-process-docstring", spell_out)
    app.connect("autodoc-skip-member", is_left_out)
