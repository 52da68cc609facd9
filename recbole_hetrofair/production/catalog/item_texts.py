"""A catalogue with its texts as vectors: TF-IDF in any script, and an encoder's if one is named."""

from __future__ import annotations

import functools
import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.data.providers import Providers
from recbole_hetrofair.production.catalog import encoder
from recbole_hetrofair.production.catalog.catalog import Catalog, CatalogOptions

if TYPE_CHECKING:
    from recbole_hetrofair.core.graph.text_neighbours import TextVectors

# Scripts that put no space between words: Thai, Lao, Myanmar, Khmer, kana and Han. Hangul joins its particles on.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff\uac00-\ud7a3"
_UNSPACED += "\U00020000-\U0003ffff"
_UNSPACED_RUN = re.compile(f"[{_UNSPACED}]+")
_ASCII_WORD = re.compile(r"[a-z0-9]+")
# What follows the apostrophe in "men's" and "don't" is no word, unlike the letter in "Vitamin C".
_CLITIC = re.compile(r"(?<=\w)['’][stdm]\b")
# Accents on Latin and Greek letters are often left out. In other scripts a mark makes another letter.
_ACCENTS = re.compile("(?<=[a-zα-ω])[\u0300-\u036f]+")
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})


@functools.cache
def _word_pattern() -> re.Pattern[str]:
    """Python's \\w leaves out combining marks, and would cut Hindi and Tamil words at each vowel."""
    marks = "".join(
        chr(code) for code in range(min(sys.maxunicode, 0xFFFF)) if unicodedata.category(chr(code))[0] == "M"
    )
    return re.compile(rf"(?:[^\W_]|[{marks}])+")


def _folded(text: str) -> str:
    """In lower case, without accents."""
    text = text.replace("™", " ").replace("\ufe0f", "")  # the first would become letters; the second styles an emoji
    decomposed = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)
    return unicodedata.normalize("NFC", _ACCENTS.sub("", decomposed))


def words_of(text: str) -> list[str]:
    """Where no spaces mark words, characters and their pairs stand in for them."""
    if text.isascii():
        return _ASCII_WORD.findall(_CLITIC.sub("", text.lower()))
    text = _CLITIC.sub("", _folded(text))
    words = _word_pattern().findall(_UNSPACED_RUN.sub(" ", text))
    for run in _UNSPACED_RUN.findall(text):
        words += run
        words += [run[place : place + 2] for place in range(len(run) - 1)]
    return words


def tf_idf(texts: Sequence[str]) -> sp.csr_matrix:
    """texts x words, with sublinear counts and rows of length 1."""
    from sklearn.feature_extraction.text import TfidfVectorizer  # slow to import, and only a catalogue needs it

    if not any(map(words_of, texts)):
        return sp.csr_matrix((len(texts), 1), dtype=np.float32)
    return TfidfVectorizer(analyzer=words_of, sublinear_tf=True, dtype=np.float32).fit_transform(texts)


@dataclass(frozen=True)
class ItemTexts:
    catalog: Catalog
    options: CatalogOptions
    vectors: TextVectors

    @classmethod
    def read(cls, catalog: Catalog, options: CatalogOptions) -> ItemTexts:
        from recbole_hetrofair.core.graph.text_neighbours import TextVectors  # its kernels are slow to import

        encoded = None
        if options.text_model is not None and any(map(str.strip, catalog.texts)):
            encoded = encoder.encode(catalog.texts, options.text_model)
        return cls(catalog, options, TextVectors(tf_idf(catalog.texts), encoded))

    @property
    def has_text(self) -> bool:
        return self.vectors.words.nnz > 0 or self.vectors.encoded is not None

    @property
    def listable_ids(self) -> list[str] | None:
        """The only items that lists may hold; None if they may hold any."""
        return self.catalog.item_ids if self.options.only_catalog else None

    def provider_names(self, item_ids: Sequence[str]) -> list[str]:
        """Return each item's provider, or "" if it has none."""
        column = self.options.provider_column
        assert column is not None
        names = self.catalog.provider_names.get(column)
        if names is None:  # a refresh has named the column, and has only the stored catalogue
            names = [values[0] if values else "" for values in self.catalog.filter_column(column)]
        return [names[row] if row >= 0 else "" for row in self.catalog.rows_of(item_ids)]

    def providers(self, item_ids: Sequence[str], popularity: np.ndarray) -> Providers:
        """`item_ids` are those of item 1, 2, ..., and `popularity` has the padding too."""
        return Providers.of(["", *self.provider_names(item_ids)], popularity)

    def of(self, item_ids: Sequence[str]) -> TextVectors:
        """A row for each of these, with zeros for one that the catalogue lacks."""
        return self.vectors.take(np.array(self.catalog.rows_of(item_ids), np.intp))
