"""Tables, and their text as CSV, Markdown and LaTeX."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from stokes_gen._common.text import as_csv, printable
from stokes_gen._results.answers import DOUBT, Answer, with_bar
from stokes_gen._results.lettering import SETTING
from stokes_gen._results.record import RunRecord
from stokes_gen._study.report.arguments import typed

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # which would be read as arguments of the \\ before them
    "C^Λ": r"$C^\Lambda$", "C^Δ": r"$C^\Delta$", "Ã": r"\~A", "×": r"$\times$", "≥": r"$\geq$",
    "–": "--", "--": "-{}-", "¹": "$^1$", "²": "$^2$", "⁻¹": "$^{-1}$", "−": "$-$",
    "λ": r"$\lambda$", "Λ": r"$\Lambda$",  # Unicode spells their name in another way.
    **{
        letter: f"$\\{name if letter.islower() else name.title()}$"
        for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
        for name in [unicodedata.name(letter).split()[-1].lower()]
    },
}  # fmt: skip
_LATEX_PATTERN = re.compile(
    "|".join([SETTING.pattern, *map(re.escape, _LATEX), "[^\x00-\x7fÀ-ÖØ-öø-ÿ]|[ÐÞðþ]"])
)


class Failure(str):
    """What stands out: a warning, or a run's status in the place of one of its figures."""


class Precise(float):
    """A measured quantity, which is shown with more digits than a cost."""


class Given(float):
    """A number that the user has set, which is shown as it would be typed."""


type Value = str | int | float | None


def figure(record: RunRecord, value: Value) -> Value:
    """Return a run's figure, or how the run ended if the figure would pass for a result."""
    return value if record.converged else Failure(record.status)


def measured(record: RunRecord, value: Value) -> Value:
    """Return a flow's measurement likewise. It stands even if the accuracy asked for was missed."""
    return value if record.solved else Failure(record.status)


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


def words(*names: str) -> list[Column]:
    """Return columns that hold text."""
    return [Column(name, text=True) for name in names]


@dataclass(frozen=True)
class Table:
    """A table whose files are called ``name``. A ``warning`` stands out before its caption."""

    name: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]
    warning: str = ""

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Return each upper heading with its width in columns; nothing if there are none."""
        spans = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return spans if any(name for name, _ in spans) else []

    def csv(self) -> str:
        """Return CSV with every digit. Error bars and their doubts get columns of their own."""
        columns: list[list[Value]] = []
        for k, column in enumerate(self.columns):
            values = [row[k] for row in self.rows]
            columns.append([column.heading, *values])
            found = [each if isinstance(each, Answer) else Answer(math.nan) for each in values]
            if not all(math.isnan(each.bar) for each in found):
                columns.append([f"{column.heading}: error bar", *(each.bar for each in found)])
            if any(each.doubt for each in found):
                columns.append([f"{column.heading}: doubt", *(each.doubt for each in found)])
        rows = zip(*columns, strict=True)
        return as_csv([None if _missing(value) else value for value in row] for row in rows)

    @property
    def _legend(self) -> str:
        return show(f"Warning: {self.warning} " * bool(self.warning) + self.caption)

    def markdown(self) -> str:
        def line(values: Sequence[Value]) -> str:
            return "| " + " | ".join(_markdown(show(value)) for value in values) + " |"

        rule = "|" + "|".join(":--" if column.text else "--:" for column in self.columns) + "|"
        heading = line([column.heading for column in self.columns])
        # At the start of a line, these marks would open a heading or a list.
        caption = re.sub(r"^(\d*)([-+#.)])", r"\1\\\2", _markdown(self._legend))
        return "\n".join([caption, "", heading, rule, *map(line, self.rows), ""])

    def latex(self) -> str:
        """Return a ``tabular`` that needs no package."""

        def line(values: Sequence[Value]) -> str:
            return " & ".join(map(_latex, values)) + r" \\"

        spans = (rf"\multicolumn{{{n}}}{{c}}{{{_latex(name)}}}" for name, n in self.groups)
        alignment = "".join("l" if column.text else "r" for column in self.columns)
        lines = [
            f"% {self._legend}",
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
    if isinstance(value, Answer):
        return value.text
    if isinstance(value, Given):
        return typed(value)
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


def _latex(value: Value) -> str:
    """Set a number, or escape text. A letter that pdfLaTeX lacks appears as its code point."""

    def replacement(match: re.Match[str]) -> str:
        if match[1]:
            return _latex_power(match[1], match[2])
        return _LATEX.get(match[0]) or f"(U+{ord(match[0]):04X})"

    text = show(value)
    if isinstance(value, str):
        return _LATEX_PATTERN.sub(replacement, text)
    if isinstance(value, Answer) and text:
        number, mark = with_bar(value, value.bar), f" {DOUBT}" * bool(value.doubt)
        number = re.sub(r"e([-+]\d+)", lambda match: rf"\times10^{{{int(match[1])}}}", number)
        return "$" + number.replace("±", r"\pm") + "$" + mark
    factor, _, exponent = text.partition("e")
    return _latex_power(factor, exponent) if exponent else text.replace("-", "$-$")


def _latex_power(factor: str, exponent: str) -> str:
    return "$" + rf"{factor}\times" * (factor != "1") + f"10^{{{int(exponent)}}}$"
