"""The running text of HTML and Markdown."""

from __future__ import annotations

import re
from html.parser import HTMLParser

_UNSPOKEN = frozenset(
    "script style title template noscript svg math pre nav select textarea iframe rt "
    "metadata".split()
)
_INLINE = frozenset(
    "a abbr b bdi bdo big cite code data del dfn em font i img ins kbd mark q ruby s samp small "
    "span strong sub sup time tt u var wbr".split()
)
_FRONT_MATTER = re.compile(r"\A(---|\+\+\+)[ \t]*\r?\n\w[\w -]*[:=].*?\n\1[ \t]*\r?\n", re.DOTALL)


class _Paragraphs(HTMLParser):
    """Collects the text of each block."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[list[str]] = [[]]
        self._unspoken: list[str] = []

    def _edge(self, tag: str) -> None:
        if tag == "br":
            self.blocks[-1].append(" ")
        elif tag not in _INLINE and tag != "rt" and self.blocks[-1]:
            self.blocks.append([])

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._edge(tag)
        if tag in _UNSPOKEN:
            self._unspoken.append(tag)

    def handle_endtag(self, tag: str) -> None:
        self._edge(tag)
        if tag in self._unspoken:
            del self._unspoken[self._unspoken.index(tag) :]

    def handle_data(self, data: str) -> None:
        if not self._unspoken:
            self.blocks[-1].append(data)


def paragraphs(html: str) -> list[str]:
    """The text of each heading, paragraph, list item and cell, without code, menus and scripts."""
    parser = _Paragraphs()
    parser.feed(re.sub(r"<!\[(?!CDATA|if|endif)", "&lt;![", html))
    parser.close()
    return [" ".join("".join(block).split()) for block in parser.blocks]


def markdown_as_html(text: str) -> str:
    from markdown_it import MarkdownIt

    return MarkdownIt("commonmark").enable("table").render(_FRONT_MATTER.sub("", text))
