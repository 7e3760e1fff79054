"""The report's folder: pages and their files, each replaced whole."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from stokes_gen._common.errors import InputError
from stokes_gen._common.files import write_atomically, writing
from stokes_gen._study.report.drawing import documents
from stokes_gen._study.report.figures import Figure, Listing, Picture, Section
from stokes_gen._study.report.tables import Failure, Table, Value, show

INDEX = "index.html"


def page_files(
    name: str, sections: Sequence[Section], tables: Sequence[Table], pdf: bool, **context: object
) -> dict[str, bytes]:
    """Return a page's tables and figures by their paths, and last the page itself.

    Args:
        tables: Those that stand in none of the sections.
        pdf: Whether to draw the figures as PDF too.
        context: What else the template needs.
    """
    files: dict[str, bytes] = {}
    for item in [*tables, *(item for section in sections for item in section.items)]:
        if isinstance(item, Table):
            texts = {"csv": item.csv(), "md": item.markdown(), "tex": item.latex()}
            files |= {f"tables/{item.name}.{kind}": text.encode() for kind, text in texts.items()}
        elif isinstance(item, Figure):
            for k, panel in enumerate(item.panels, 1):
                drawn = documents(panel, pdf).items()
                files |= {f"figures/{item.name}_{k}.{kind}": data for kind, data in drawn}
    shown = [section for section in sections if section.items]
    return files | {name: _template().render(sections=shown, files=files, **context).encode()}


def earlier_files(output: Path) -> set[str]:
    """Return the files of the report that is there now, other than its first page.

    Raises:
        InputError: If another page is in the report's place.
    """
    with writing(index := output / INDEX):
        text = index.read_text("utf-8", "replace") if index.exists() else ""
        if text and "stokes-gen report</title>" not in text:
            raise InputError(f"{index} is not a report and would be lost; choose another --output")
        pages = re.findall(r'<a href="(flow_\d+\.html)">', text)
        paths = (output / name for name in pages)
        text += "".join(path.read_text("utf-8", "replace") for path in paths if path.is_file())
    return {*pages, *re.findall(r'<a href="((?:tables|figures)/\w+\.\w+)" download>', text)}


def write(output: Path, files: Mapping[str, bytes], stale: Sequence[str] = ()) -> None:
    """Write the files in turn, and then remove the stale ones."""
    for name, data in files.items():
        write_atomically(output / name, data, durable=False)
    for name in stale:
        with writing(output / name):
            (output / name).unlink(missing_ok=True)


def _typeset(value: Value) -> Markup:
    return Markup(re.sub(r"C\^([ΛΔ])", r"C<sup>\1</sup>", escape(show(value))))


def _cells(row: Sequence[Value], table: Table) -> Markup:
    """Return a row's cells. In the template, those of a large sweep would take seconds."""
    cells = []
    for value, column in zip(row, table.columns, strict=True):
        looks = ["text"] * column.text + ["published"] * (column.group == "Published")
        looks += ["failure"] * isinstance(value, Failure)
        text = _typeset(value) if isinstance(value, str) else show(value)
        cells.append(f'<td class="{" ".join(looks)}">{text}</td>' if looks else f"<td>{text}</td>")
    return Markup("".join(cells))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "typeset": _typeset, "cells": _cells}
    environment.tests["table"] = lambda item: isinstance(item, Table)
    environment.tests["picture"] = lambda item: isinstance(item, Picture)
    environment.tests["listing"] = lambda item: isinstance(item, Listing)
    return environment.get_template("page.html")
