"""A Markdown extension for the manual's site: formulas become MathML, which browsers draw with no script or network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

# How pymdownx.arithmatex marks the formulas that it finds: a span within a line, and a div for a display.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def typeset(found: re.Match[str]) -> str:
    tag, latex = found[1], html.unescape(found[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if "\\" in mathml:
        raise ValueError(f"the formula {latex!r} has a command that latex2mathml does not know")
    return f'<{tag} class="arithmatex">{mathml}</{tag}>'


class Typesetter(Postprocessor):
    def run(self, text: str) -> str:
        return FORMULA.sub(typeset, text)


class MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(Typesetter(md), "mathml", 0)


makeExtension = MathML
