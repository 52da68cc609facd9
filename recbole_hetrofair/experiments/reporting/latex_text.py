"""Any text as ASCII that LaTeX compiles without further packages."""

import unicodedata

# In the order of Unicode. A letter that looks like a Latin one has no command, and the capitals have a gap.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_CAPITAL_GREEK = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P _ Sigma T Upsilon Phi X Psi Omega"
_SYMBOLS = {
    **{chr(ord("α") + place): name for place, name in enumerate(_GREEK.split())},
    **{chr(ord("Α") + place): name for place, name in enumerate(_CAPITAL_GREEK.split()) if name != "_"},
    **{"±": "pm", "†": "dagger", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "×": "times", "·": "cdot"},
    **{"→": "rightarrow", "←": "leftarrow", "∞": "infty", "−": "-", "∈": "in", "√": "surd", "∑": "sum"},
}
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "ß": r"\ss{}", "ı": r"\i{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{symbol: f"${name}$" if len(name) == 1 else f"$\\{name}$" for symbol, name in _SYMBOLS.items()},
}
# Combining marks, and the commands that set them.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # LaTeX's standard fonts lack it


def escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFKC", " ".join(text.split()))))
