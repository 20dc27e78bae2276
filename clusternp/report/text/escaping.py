"""Users' text, kept as text in LaTeX and CSV."""

import re
import unicodedata

_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: "{" + symbol + "}" for symbol in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "\n": " ",
}
_MATH = {
    "αβγδεζηθικλμνξπρστυφχψω": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
    "nu xi pi rho sigma tau upsilon phi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    "ςϑϕϵ∆": "varsigma vartheta phi epsilon Delta",
    "≤≥≈≠≡∼∝∞∑√∈∂⋅": "le ge approx ne equiv sim propto infty sum surd in partial cdot",
}
_SYMBOLS = {
    symbol: "\\" + name
    for symbols, names in _MATH.items()
    for symbol, name in zip(symbols, names.split(), strict=True)
}
# These Greek letters have no command, since they look like Latin ones.
_SYMBOLS |= {a: rf"\mathrm{{{b}}}" for a, b in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
_SYMBOLS |= {"ο": "o", "′": "'", "″": "''"}
_ACCENTS = {
    "\N{COMBINING ACUTE ACCENT}": "acute",
    "\N{COMBINING DIAERESIS}": "ddot",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
    "\N{COMBINING TILDE}": "tilde",
    "\N{COMBINING MACRON}": "bar",
}
# LaTeX's default font encoding lacks these letters.
_T1 = {"Ð": r"\DH", "ð": r"\dh", "Þ": r"\TH", "þ": r"\th", "Đ": r"\DJ", "đ": r"\dj"}
_T1 |= {"«": r"\guillemotleft", "»": r"\guillemotright", "„": r"\quotedblbase"}
_T1 |= {a: rf"\k{{{b}}}" for a, b in zip("ĄąĘęĮįŲų", "AaEeIiUu", strict=True)}
_LATEX |= {letter: rf"{{\fontencoding{{T1}}\selectfont{name}}}" for letter, name in _T1.items()}
_LATEX |= {"CI_λ": r"CI$_\lambda$", "CI_CR": r"CI$_{\mathrm{CR}}$", "λ̂": r"$\hat\lambda$"}
_KNOWN = "|".join(map(re.escape, sorted(_LATEX, key=len, reverse=True)))
_LATEX_PATTERN = re.compile(f"{_KNOWN}|\\w[{''.join(_ACCENTS)}]+|[^\\x00-\\xff]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def _latex_for(text: str) -> str:
    """Translate one symbol with its accents, or leave it to LaTeX."""
    if text in _LATEX:
        return _LATEX[text]
    position = unicodedata.decomposition(text[0]).partition(" ")[0]
    if position in ("<sub>", "<super>"):
        return rf"\text{position[1:-1]}script{{{latex(unicodedata.normalize('NFKC', text))}}}"
    parts = text if text in _SYMBOLS else unicodedata.normalize("NFD", text)
    base, marks = parts[0], parts[1:]
    if (base not in _SYMBOLS and len(text) == 1) or not set(marks) <= set(_ACCENTS):
        return text
    symbol = _SYMBOLS.get(base, _LATEX.get(base, base))
    for mark in marks:
        symbol = rf"\{_ACCENTS[mark]}{{{symbol}}}"
    return f"${symbol}$"


def latex(text: str) -> str:
    """Escape text for pdflatex, with no extra package."""
    composed = unicodedata.normalize("NFC", text)
    escaped = _LATEX_PATTERN.sub(lambda match: _latex_for(match[0]), composed)
    # statsmodels' tables would delete two dollar signs in a row.
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped).replace("$$", "${}$")


def spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text
