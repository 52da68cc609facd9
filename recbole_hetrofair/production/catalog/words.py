"""Texts as TF-IDF vectors, in any script."""

import functools
import re
import sys
import unicodedata
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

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
