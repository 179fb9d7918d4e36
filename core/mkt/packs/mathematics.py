"""The formulas of some rules, each with its citation, as Markdown or as a LaTeX document."""

import inspect
import re
from collections.abc import Iterable

from mkt.packs.rule import Rule

TEX_WORDS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def purpose(rule: type[Rule]) -> str:
    """Return the first line of a rule's own docstring."""
    return inspect.cleandoc(rule.__doc__ or "").partition("\n")[0]


def notes(rule: type[Rule]) -> str:
    """Return the rest of a rule's docstring, which explains the symbols of its formula."""
    return inspect.cleandoc(rule.__doc__ or "").partition("\n")[2].strip()


def citation(rule: type[Rule]) -> str:
    """Return where a rule comes from."""
    return rule.clause or "No clause is cited"


def as_markdown(rules: Iterable[type[Rule]], heading: str = "##") -> str:
    """Return a section for each rule."""
    return "\n".join(
        f"{heading} `{rule.id}`\n\n{purpose(rule)} *{citation(rule)}.*\n"
        + f"\n```math\n{rule.formula}\n```\n" * bool(rule.formula)
        + f"\n{notes(rule)}\n" * bool(notes(rule))
        for rule in rules
    )


def as_latex(rules: Iterable[type[Rule]]) -> str:
    """Return a whole document. A formula is set inline, so that a long one breaks."""
    sections = (
        f"\\subsection*{{\\texttt{{{_tex(rule.id)}}}}}\n{_tex(purpose(rule))} \\emph{{{_tex(citation(rule))}.}}\n"
        + f"\\begin{{flushleft}}$\\displaystyle {rule.formula}$\\end{{flushleft}}\n" * bool(rule.formula)
        + f"{_tex(notes(rule))}\n" * bool(notes(rule))
        for rule in rules
    )
    return "\n".join(
        ["\\documentclass{article}\n\\usepackage{amsmath}\n\\begin{document}\n", *sections, "\\end{document}\n"]
    )


def _tex(text: str) -> str:
    return re.sub(r"[\\~^_%&#${}]", lambda found: TEX_WORDS.get(found[0], f"\\{found[0]}"), text.replace("`", ""))
