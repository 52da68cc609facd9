"""The text that a reader sees in a cell that may hold HTML."""

import html
import re
from html.parser import HTMLParser

# These only decide whether a text is HTML, so that "Cable <USB>" and "cut&copy" stay as they are.
_SIGN_OF_TAGS = re.compile(r"(?i)</[a-z][\w:-]*\s*>|<(br|hr|p|li)\s*/?>|<[a-z][\w:-]*\s[^<>=]*=|<!--")
_ENTITY = re.compile(r"&#?\w{1,32};")
_HIDDEN_TAGS = {"script", "style", "template", "svg"}
_INLINE_TAGS = {"a", "b", "em", "font", "i", "mark", "small", "span", "strong", "sub", "sup", "u", "wbr"}


class _VisibleText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._hidden_by: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in _HIDDEN_TAGS and self._hidden_by is None:
            self._hidden_by = tag
        if tag not in _INLINE_TAGS:
            self.pieces.append(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag == self._hidden_by:
            self._hidden_by = None
        if tag not in _INLINE_TAGS:
            self.pieces.append(" ")

    def handle_data(self, data: str) -> None:
        if self._hidden_by is None:
            self.pieces.append(data)


def without_entities(text: str) -> str:
    """Decode twice, since exports often escape what was escaped already: &amp;amp;."""
    if "&" not in text:
        return text
    for _ in range(2):
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    return text


def _without_tags(text: str) -> str:
    if "<" not in text or not _SIGN_OF_TAGS.search(text):
        return text
    parser = _VisibleText()
    # The parser raises an AssertionError at a "<![" that it does not know, such as Word writes.
    parser.feed(text.replace("<![CDATA[", "").replace("]]>", "").replace("<![", "<!"))
    parser.close()
    return "".join(parser.pieces)


def visible_text(text: str) -> str:
    """Drop tags, scripts and styles, decode entities, and leave single spaces."""
    text = without_entities(_without_tags(text))
    text = _without_tags(text)  # tags that were escaped
    return " ".join(text.split())
