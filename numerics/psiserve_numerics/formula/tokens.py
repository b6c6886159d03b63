"""Cuts the text of a formula into numbers, names and signs."""

import re
from typing import Literal, NamedTuple, cast

from psiserve_numerics.formula.hints import about_character

Kind = Literal["number", "name", "sign", "end"]

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?(?:[ij](?!\w))?)
      | (?P<raised>⁻?[⁰¹²³⁴-⁹]+(?!\s*(?:\*\*|\.?\^|⁻)))
      | (?:(?:np|numpy|math)\.)?(?P<name>[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*)
      | (?P<sign>\*\*|\.[*/^]|[<>=!~]=|&&|\|\||[-+*/^(),<>&|−–×·≤≥])
      | \S""",
    re.VERBOSE,
)

# How MATLAB and word processors write our signs.
_SPELLINGS = {
    **{"^": "**", ".^": "**", ".*": "*", "./": "/", "~=": "!=", "&&": "&", "||": "|"},
    **{"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="},
}
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


class FormulaError(ValueError):
    """A formula cannot be read. The message points at the place."""

    @classmethod
    def at(cls, text: str, position: int, message: str) -> "FormulaError":
        excerpt = text[position : position + 12]
        place = f"at character {position + 1} ({excerpt!r})" if excerpt else "at the end"
        return cls(f"{place}: {message}")


class Token(NamedTuple):
    kind: Kind
    text: str
    position: int


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of kind `end`."""
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        position = match.start()
        if match.lastgroup is None:
            raise FormulaError.at(text, position, about_character(match[0]))
        word = match[match.lastgroup]
        word = _SPELLINGS.get(word, word).replace("−", "-")
        if match.lastgroup == "raised":
            exponent = word.translate(_LOWERED)
            tokens += Token("sign", "**", position), Token("number", exponent, position)
        else:
            tokens.append(Token(cast(Kind, match.lastgroup), word, position))
    return [*tokens, Token("end", "", len(text))]
