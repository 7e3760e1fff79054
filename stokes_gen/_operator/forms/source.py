"""Prints a form as one C function that sweeps over the cells. kernels/forms.h has its helpers.

The code holds no name and no value of the data, so all cases with the same terms share it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from stokes_gen._operator.forms.expression import Expression, nodes_of
from stokes_gen._operator.forms.form import Form, Outputs, Slot, coefficients
from stokes_gen._operator.forms.point import Field, table_rows

type Component = tuple[Field, int]

VALUES = Field("values at the points", "scalar")
"""The output of this field is not tested, but stored at each point."""

_TEMPLATES = {
    "+": "{} + {}",
    "*": "{} * {}",
    "reciprocal": "1 / {}",
    "sqrt": "root_of({})",
    "cbrt": "cube_root_of({})",
    "exp": "exponential_of({})",
    "positive": "positive({})",
}


class Blocks(NamedTuple):
    """Which matrix a kernel fills. Each pair of nodes has a block, which is stored by columns.

    Attributes:
        rows: The components in a block's rows. They live on the same nodes.
        height: How many reals a column takes.
        linear: Whether trial and test functions are linear, whatever the fields' own degree.
    """

    rows: tuple[Component, ...]
    columns: tuple[Component, ...]
    height: int
    linear: bool = False


class Source(NamedTuple):
    """A kernel's code, and what its ``Sweep`` must hold, in this order.

    Attributes:
        rules: The rules of its loops over the points.
        numbers: Their names.
        arrays: Each is a role, then a field or a key of the data. The roles are "nodal", "point"
            and "cell" for data, "input" for a derivative's direction, and "test" or "values" for
            the result.
        bends: Whether it reads the curvature of the cells.
    """

    text: str
    rules: tuple[int, ...]
    numbers: tuple[str, ...]
    arrays: tuple[tuple[str, Any], ...]
    bends: bool


@cache
def source_of(form: Form, blocks: Blocks | None = None) -> Source:
    """Return the kernel that adds a form's rows to vectors, or its entries to a matrix."""
    return _Printer(form, blocks).source()


class _Printer:
    def __init__(self, form: Form, blocks: Blocks | None) -> None:
        self._form, self._blocks = form, blocks
        self._numbers: dict[str, int] = {}
        self._arrays: dict[tuple[str, Any], int] = {}
        self._bends = False

    def source(self) -> Source:
        parts = self._form.on_cells
        loops = [line for k, each in enumerate(parts.values()) for line in self._loop(k, each)]
        before, start, end = [], [], []
        for k in self._numbers.values():
            before.append(f"const vec n{k} = NOTHING + (real)s->numbers[{k}];")
        for (role, key), k in self._arrays.items():
            before.append(f"real *const a{k} = s->arrays[{k}];")
            if role in ("nodal", "input"):
                start.append(f"GATHER_{key.kind.upper()}(f{k}, a{k});")
            elif role == "test":
                start.append(f"vec f{k}[{_nodes(key)}][{_width(key)}] = {{0}};")
                end.append(f"SCATTER_{key.kind.upper()}(f{k}, a{k});")
        if self._blocks:
            start, end = self._around_matrix(self._blocks, start)
        lines = ["void sweep_form(const Sweep *s) {", *before, "EACH_BATCH(s) {", "NODES(s);"]
        text = "\n".join([*lines, *start, *loops, *end, "}", "}"])
        head = f"#define ROWS {table_rows(self._form.geometry.cell_dim)}\n"
        return Source(
            head + text, tuple(parts), tuple(self._numbers), tuple(self._arrays), self._bends
        )

    def _array(self, role: str, key: Any) -> int:
        return self._arrays.setdefault((role, key), len(self._arrays))

    def _loop(self, rule: int, outputs: Outputs) -> list[str]:
        if self._blocks:
            entries = {
                (row, column): each
                for (row, column), each in coefficients(outputs).items()
                if row[:2] in self._blocks.rows and column[:2] in self._blocks.columns
            }
            lines, names = self._values(entries.values())
            lines += self._add_entries(self._blocks, {k: names[e] for k, e in entries.items()})
        else:
            lines, names = self._values(outputs.values())
            lines += self._add_rows({slot: names[each] for slot, each in outputs.items()})
        return [f"EACH_POINT(s, {rule}) {{", f"TABLES(s, {rule});", *lines, "}"]

    def _values(self, roots: Iterable[Expression]) -> tuple[list[str], dict[Expression, str]]:
        """Return the lines that compute some expressions, and the variable of each."""
        names: dict[Expression, str] = {}
        lines, jets = [], defaultdict[Any, list[Any]](list)
        for node in nodes_of(roots):
            name = names[node] = f"e{len(names)}"
            if node.operation == "constant":
                names[node] = f"(NOTHING + (real){node.label!r})"
            elif node.operands:
                value = _TEMPLATES[node.operation].format(*(names[e] for e in node.operands))
                lines.append(f"const vec {name} = {value};")
            elif node.label[0] in ("nodal", "input"):
                jets[node.label[:2]].append((name, *node.label[2:]))
            else:
                lines.append(f"const vec {name} = {self._given(*node.label)};")
        first = [
            line for (role, f), each in jets.items() for line in self._interpolate(role, f, each)
        ]
        return first + lines, names

    def _given(self, kind: str, *index: Any) -> str:
        d = self._form.geometry.cell_dim
        match kind:
            case "number":
                return f"n{self._numbers.setdefault(index[0], len(self._numbers))}"
            case "point":
                return f"((const vec *)a{self._array(kind, index[0])})[batch * points + point]"
            case "cell":
                return f"((const vec *)a{self._array(kind, index[0])})[batch]"
            case "geometry":
                return f"geometry[{index[0] * d + index[1]}]"
            case "inverse radius":
                return "geometry[INVERSE_RADIUS]"
            case "wavenumber":
                return "geometry[WAVENUMBER]"
            case "bend":
                self._bends = True
                return f"BEND(s, {index[0] * d * (d + 1) // 2 + index[1]})"
        assert kind == "measure", f"a term on the cells has no {kind}"
        return "weight * geometry[MEASURE]"

    def _interpolate(
        self, role: str, field: Field, wanted: Sequence[tuple[str, int, int]]
    ) -> list[str]:
        """The gathered values are differences from the first node's, which keeps their digits."""
        f, table, size = f"f{self._array(role, field)}", _table(field), _nodes(field)
        starts = [f"{name} = {'NOTHING' if row else f'{f}[0][{i}]'}" for name, i, row in wanted]
        sums = [f"{name} += {table}[{row} * {size} + n] * {f}[n][{i}];" for name, i, row in wanted]
        return [f"vec {', '.join(starts)};", f"EACH_OTHER(n, {size}) {{", *sums, "}"]

    def _add_rows(self, outputs: Mapping[Slot, str]) -> list[str]:
        if value := outputs.get((VALUES, 0, 0)):
            return [f"((vec *)a{self._array('values', VALUES)})[batch * points + point] = {value};"]
        by_field: dict[Field, dict[int, str]] = defaultdict(lambda: defaultdict(str))
        for (field, i, row), name in outputs.items():
            by_field[field][i] += f" + {_table(field)}[{row} * {_nodes(field)} + n] * {name}"
        lines = []
        for field, sums in by_field.items():
            f = f"f{self._array('test', field)}"
            body = [f"{f}[n][{i}] = {f}[n][{i}]{each};" for i, each in sums.items()]
            lines += [f"for (int n = 0; n < {_nodes(field)}; n++) {{", *body, "}"]
        return lines

    def _add_entries(self, blocks: Blocks, entries: Mapping[tuple[Slot, Slot], str]) -> list[str]:
        (test, height), (trial, width) = _bases(blocks)
        fluxes: dict[tuple[int, int], list[str]] = defaultdict(list)
        for (row, column), name in entries.items():
            place = blocks.columns.index(column[:2]) * blocks.height + blocks.rows.index(row[:2])
            fluxes[place, row[2]].append(f"{trial}[{column[2]} * {width} + n] * {name}")
        sums: dict[int, str] = defaultdict(str)
        for place, k in fluxes:
            sums[place] += f" + {test}[{k} * {height} + m] * g{place}_{k}"
        return [
            f"for (int n = 0; n < {width}; n++) {{",
            *(f"const vec g{k}_{row} = {' + '.join(each)};" for (k, row), each in fluxes.items()),
            f"for (int m = 0; m < {height}; m++) {{",
            *(f"A[m][n][{k}] = A[m][n][{k}]{each};" for k, each in sums.items()),
            "}",
            "}",
        ]

    def _around_matrix(self, blocks: Blocks, start: list[str]) -> tuple[list[str], list[str]]:
        (_, height), (_, width), size = *_bases(blocks), blocks.height * len(blocks.columns)
        start = [*start, f"vec A[{height}][{width}][{size}] = {{0}};"]
        return start, [f"scatter_blocks(s, batch, {height} * {width}, {size}, A[0][0]);"]


def _bases(blocks: Blocks) -> list[tuple[str, str]]:
    """Return the table and the number of the test functions, then those of the trial functions."""
    fields = (blocks.rows[0][0], blocks.columns[0][0])
    return [("linear", "CORNERS") if blocks.linear else (_table(f), _nodes(f)) for f in fields]


def _table(field: Field) -> str:
    return "psi" if field.kind == "pressure" else "phi"


def _nodes(field: Field) -> str:
    return "NP" if field.kind == "pressure" else "NU"


def _width(field: Field) -> str:
    return "WIDTH" if field.kind == "vector" else "1"
