"""Tables, and their text as CSV, Markdown and LaTeX."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from stokes_gen._common.text import as_csv, printable
from stokes_gen._results.record import RunRecord

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # which would be read as arguments of the \\ before them
    "C^Λ": r"$C^\Lambda$", "C^Δ": r"$C^\Delta$", "Ã": r"\~A", "μ": r"$\mu$", "λ": r"$\lambda$",
    "τ": r"$\tau$", "Λ": r"$\Lambda$", "Δ": r"$\Delta$", "×": r"$\times$", "≥": r"$\geq$",
    "–": "--", "--": "-{}-", "¹": "$^1$", "²": "$^2$",
}  # fmt: skip
_LATEX_PATTERN = re.compile("|".join([*map(re.escape, _LATEX), "[^\x00-\x7fÀ-ÖØ-öø-ÿ]|[ÐÞðþ]"]))


class Failure(str):
    """The status of a run that did not converge, in the place of one of its figures."""


class Precise(float):
    """A measured quantity, which is shown with more digits than a cost."""


type Value = str | int | float | None


def figure(record: RunRecord, value: Value) -> Value:
    """Return a run's figure, or how the run ended if the figure would pass for a result."""
    return value if record.converged else Failure(record.status)


@dataclass(frozen=True)
class Column:
    """A column.

    Attributes:
        group: A heading above this column and its neighbours of the same group.
        text: Whether it holds words, and so is set flush left.
    """

    name: str
    group: str = ""
    text: bool = False

    @property
    def heading(self) -> str:
        return f"{self.group}: {self.name}" if self.group else self.name


@dataclass(frozen=True)
class Table:
    """A table whose files are called ``name``."""

    name: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Return each upper heading with its width in columns; nothing if there are none."""
        spans = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return spans if any(name for name, _ in spans) else []

    def csv(self) -> str:
        """Return CSV with every digit."""
        rows = ([None if _missing(value) else value for value in row] for row in self.rows)
        return as_csv([[column.heading for column in self.columns], *rows])

    def markdown(self) -> str:
        def line(values: Sequence[Value]) -> str:
            return "| " + " | ".join(_markdown(show(value)) for value in values) + " |"

        rule = "|" + "|".join(":--" if column.text else "--:" for column in self.columns) + "|"
        heading = line([column.heading for column in self.columns])
        return "\n".join([_markdown(self.caption), "", heading, rule, *map(line, self.rows), ""])

    def latex(self) -> str:
        """Return a ``tabular`` that needs no package."""

        def line(values: Sequence[Value]) -> str:
            return " & ".join(_latex(show(value)) for value in values) + r" \\"

        spans = (rf"\multicolumn{{{n}}}{{c}}{{{_latex(name)}}}" for name, n in self.groups)
        alignment = "".join("l" if column.text else "r" for column in self.columns)
        lines = [
            f"% {show(self.caption)}",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\hline",
            *([" & ".join(spans) + r" \\"] if self.groups else []),
            line([column.name for column in self.columns]),
            r"\hline",
            *map(line, self.rows),
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"


def show(value: Value) -> str:
    """Return a value as people read it: on one line, a number with three digits."""
    if value is None or _missing(value):
        return ""
    if isinstance(value, str):
        return " ".join(printable(value).split())
    if isinstance(value, Precise):
        return f"{value:.7g}"
    if math.isfinite(value) and (isinstance(value, int) or value == 0 or 99.95 <= abs(value) < 1e7):
        return f"{value:,.0f}"
    return (
        f"{value:#.3g}"
        if 0.01 <= abs(value) < 100
        else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.2e}")
    )


def _missing(value: Value) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    """Escape text. A letter that pdfLaTeX has no glyph for appears as its code point."""
    return _LATEX_PATTERN.sub(lambda m: _LATEX.get(m[0]) or f"(U+{ord(m[0]):04X})", text)
