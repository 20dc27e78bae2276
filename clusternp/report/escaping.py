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
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "\n": " ",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
for _letter in _GREEK.split():
    _case = "CAPITAL" if _letter[0].isupper() else "SMALL"
    _official = _letter.upper().replace("LAMBDA", "LAMDA")
    _LATEX[unicodedata.lookup(f"GREEK {_case} LETTER {_official}")] = f"$\\{_letter}$"
_LATEX |= {"CI_λ": r"CI$_\lambda$", "CI_CR": r"CI$_{\mathrm{CR}}$", "λ̂": r"$\hat\lambda$"}
_LATEX_PATTERN = re.compile("|".join(map(re.escape, sorted(_LATEX, key=len, reverse=True))))
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def latex(text: str) -> str:
    """Escape text for pdflatex, with no extra package."""
    escaped = _LATEX_PATTERN.sub(lambda match: _LATEX[match[0]], text)
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)


def spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text


def csv_cell(text: str) -> str:
    """Do that, and quote text that holds a separator."""
    text = spreadsheet(text)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
