"""What to tell someone whose formula cannot be read. No hint may lead to other physics."""

from collections.abc import Collection

from psiserve_numerics.formula.operations import RESERVED

_CHARACTERS = {
    "[]": "use round brackets and names in lower case, as in exp(-x**2) for Exp[-x^2]",
    "{}\\": "use round brackets and no LaTeX, as in exp(-x**2/2) for e^{-x^2/2}",
    "%": "write a remainder as mod(a, b)",
    "√": "write a root as sqrt(…)",
}
_THE_FIELD = {"psi", "ψ", "Psi", "Ψ", "rho", "ρ", "density"}
_WORDS = {"and": "&", "or": "|"}


def about_character(character: str) -> str:
    hints = (hint for characters, hint in _CHARACTERS.items() if character in characters)
    return next(hints, "use only numbers, names, + - * / **, comparisons, & | and ( )")


def about_missing_operator(word: str) -> str:
    if word in _WORDS:
        return f"join comparisons with {_WORDS[word]}, as in (x > 0) {_WORDS[word]} (y > 0)"
    remedy = "an operator is missing; write products with *, as in 2*x"
    unit = ". A unit may only end a constant, in a spec that has units"
    return remedy + unit * (word.isalpha() and word not in "xyzrtk")


def about_function(name: str, functions: Collection[str]) -> str:
    listed = ", ".join(functions)
    return f"unknown name {name!r}{_guess(name, functions)}; the functions are {listed}"


def about_name(name: str, known: list[str]) -> str:
    each = [other for other in known if other.startswith(f"{name}_")]
    if each and name in ("psi", "psi0", "phase"):
        return f"unknown name {name!r}; name a component, as in {each[0]}"
    if name in ("k", "kx", "ky", "kz") and "psi" in known and "k" not in known:
        return f"here {name} can stand only in a multiplier, as in multiplier({name}**2, psi)"
    if name in _THE_FIELD and "density" in known:
        return f"unknown name {name!r}; here |ψ|² is written density"
    if name in _THE_FIELD and "t" in known:
        return (
            f"unknown name {name!r}; this formula cannot use the field. For a term g·|ψ|², set "
            "equation.contact to g. For any other function of |ψ|², write it in equation.local, "
            "as in density**2. Any other term goes in equation.extra"
        )
    usable = ", ".join(known[:30]) + ", or define it under parameters" * (name not in RESERVED)
    return f"unknown name {name!r}{_guess(name, known)}; here you can use {usable}"


def _guess(name: str, known: Collection[str]) -> str:
    """Only the same letters, in another case or order.

    One letter more or less is another function, as in sinc, and T or w2 is not a slip for t or w1.
    """

    def letters(word: str) -> tuple[list[str], list[str]]:
        return sorted(word.lower()), [sign for sign in word if sign.isdigit()]

    same = [other for other in known if len(name) > 1 and letters(other) == letters(name)]
    return f" (did you mean {same[0]!r}?)" if len(same) == 1 else ""
