"""A Markdown extension for the site, which keeps names such as `slice-ppo` on one line in tables.

Browsers break a line after any hyphen or dash, and CSS cannot forbid only that. So each such word gets a span, which
`docs/site.css` does not let wrap. The text itself stays as it is, for copying and searching.
"""

import re
from xml.etree.ElementTree import Element

from markdown import Extension, Markdown
from markdown.treeprocessors import Treeprocessor

WORD_WITH_DASH = re.compile(r"(\S*[-–]\S+)")
AFTER_INLINE_MARKUP = 15  # the priority; Markdown's own processor of inline markup has 20


class WholeWords(Treeprocessor):
    def run(self, root: Element) -> None:
        for cell in [*root.iter("th"), *root.iter("td")]:
            _wrap_words(cell)


def _wrap_words(element: Element) -> None:
    """Put each word with a dash, in an element or below it, in a span."""
    if "arithmatex" in element.get("class", ""):  # a formula
        return
    element.text, children = _split(element.text)
    for child in list(element):
        _wrap_words(child)
        child.tail, spans = _split(child.tail)
        children += [child, *spans]
    element[:] = children


def _split(text: str | None) -> tuple[str, list[Element]]:
    """Return the text before the first word with a dash, and a span for each such word with what follows it."""
    before, *rest = WORD_WITH_DASH.split(text or "")
    spans = []
    for word, following in zip(rest[::2], rest[1::2], strict=True):
        span = Element("span", {"class": "whole-word"})
        span.text = word
        span.tail = following
        spans.append(span)
    return before, spans


class WholeWordsExtension(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.treeprocessors.register(WholeWords(md), "whole_words", AFTER_INLINE_MARKUP)


def makeExtension(**settings: object) -> WholeWordsExtension:
    return WholeWordsExtension(**settings)
