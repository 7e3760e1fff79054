"""From the bytes of a YAML file to mappings, lists and text.

Every scalar stays text, and the key decides what it means. So ``1e-4`` and ``010`` are the numbers
that they look like, and a boundary may be called ``no``.
"""

import codecs
import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief

MAX_BYTES = 256 * 1024
MAX_NESTING = 20
MAX_EXPANSION = 2**20
"""Characters of all keys and values, each at least 10, with every alias written out."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|map|seq|null)")

_LEAST_SIZE = 10
"""A node counts as at least so many characters, or aliases of empty lists would be free."""


def decode(data: bytes, source: str) -> tuple[str, list[str]]:
    """Return a file's text, and a notice if its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding), []
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{source}: not text, or damaged {encoding.upper()}") from None
    text = "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    return text, [f"{source} is not all UTF-8; the lines that are not were read as Latin-1"]


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # What is called Latin-1 mostly comes from Windows, whose code page has signs in its gaps.
        return line.decode("cp1252", errors="replace")


class _Builder:
    """Builds the tree from the parser's events, so that a limit stops it at once."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.lines = source, text.split("\n")
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.keys: list[str] = []
        self.size = self.deepest = 0

    def fail(self, line: int, problem: str) -> NoReturn:
        key = ".".join(self.keys)[:100]
        raise InputError(f"{self.source}, line {line + 1}: {key}{key and ': '}{problem}")

    def grow(self, event: Any, size: int, depth: int) -> None:
        self.size, self.deepest = self.size + size, max(self.deepest, depth)
        if depth > MAX_NESTING:
            self.fail(event.start_mark.line, f"nested more than {MAX_NESTING} levels deep")
        if self.size > MAX_EXPANSION:
            self.fail(
                event.start_mark.line,
                f"with its aliases written out, the case is over {MAX_EXPANSION:,} characters",
            )

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.fail(event.start_mark.line, f"no anchor &{event.anchor[:50]} ends before here")
            value, size, height = self.anchors[event.anchor]
            self.grow(event, size, depth + height)
            return value
        if event.tag and not _PLAIN_TAG.fullmatch(event.tag):
            self.fail(event.start_mark.line, f"the tag {brief(event.tag)} has no meaning in a case")
        size, outer, self.deepest = self.size, self.deepest, 0
        self.grow(event, max(_LEAST_SIZE, len(getattr(event, "value", ""))), depth)
        if isinstance(event, yaml.MappingStartEvent):
            value = self.mapping(depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(depth + 1)
        else:
            empty = event.style is None and event.value.lower() in ("", "~", "null")
            value = None if empty else event.value
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - size, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return value

    def sequence(self, depth: int) -> list[Any]:
        items, last = [], None
        commas: list[str | None] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, depth))
            commas += [_split_number(last, event)] if last else []
            last = event
        # [0,5, 1] would pass for a vector in 3D; [0,5,1] is one.
        if any(commas) and any(each is None for each in commas):
            self.refuse_comma(event, next(filter(None, commas)))
        return items

    def mapping(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[str, int] = {}
        last = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key, line = self.value(event, depth), event.start_mark.line
            if not isinstance(key, str):
                self.fail(line, f"a key must be a name or a number, not {brief(key)}")
            number, last = last and _split_number(last, event), next(self.events)
            if number and getattr(last, "value", None) == "":
                self.keys += list(entries)[-1:]
                self.refuse_comma(event, number)
            self.keys.append(key)
            if (folded := key.casefold()) in lines:
                self.fail(line, f"this key is repeated; the first is on line {lines[folded] + 1}")
            lines[folded] = line
            value = self.value(last, depth)
            if key == "<<":
                for other in reversed(value) if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        self.fail(line, "only mappings can be merged")
                    merged |= other
            else:
                entries[key] = value
            self.keys.pop()
        return {key: each for key, each in merged.items() if key.casefold() not in lines} | entries

    def refuse_comma(self, event: Any, number: str) -> NoReturn:
        self.fail(
            event.start_mark.line,
            f"{brief(number)} looks like a decimal comma. Write a decimal point, or a space after "
            "the comma if these are two values.",
        )

    def refuse_syntax(self, error: yaml.MarkedYAMLError) -> NoReturn:
        line = min(error.problem_mark.line, len(self.lines) - 1)
        problem = " ".join(filter(None, [error.problem, error.context]))[:200]
        if "\t" in self.lines[line].partition("#")[0]:
            problem = "YAML allows no tab here: use spaces"
        elif error.context_mark and error.context_mark.line != line:
            problem += f" from line {error.context_mark.line + 1}"
        self.keys.clear()  # The scanner reads ahead, so the line shows the key more truly.
        self.fail(line, f"{brief(self.lines[line].strip())}: {problem}")


def _split_number(first: Any, second: Any) -> str | None:
    """Return two values as one number if a bare comma may have split it.

    Returns:
        None if there is a space between them, and "" if they cannot be one number.
    """
    if second.start_mark.index != first.end_mark.index + 1:
        return None
    if not all(isinstance(e, yaml.ScalarEvent) and e.style is None for e in (first, second)):
        return ""
    joined = f"{first.value},{second.value}"
    return (
        joined if second.value != "0" and re.search(r"(?<![\w.])\d+,\d+(?![.\d])", joined) else ""
    )


def load(text: str, source: str) -> Any:
    """Return the one document in a YAML text, or None if there is none.

    Raises:
        InputError: It is not YAML, repeats a key, or is past a limit. The message has the line.
    """
    lines = re.split(r"\r\n|[\r\n\x85\u2028\u2029]", text.replace("\xa0", " ").rstrip("\x1a"))
    text = "\n".join(line.rstrip() for line in lines)
    builder, documents = _Builder(text, source), []
    try:
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(builder.value(event, 0))
                if documents[-1] is None:
                    documents.pop()
                elif len(documents) > 1:
                    builder.fail(event.start_mark.line, "a file holds one case; remove the ---")
    except yaml.MarkedYAMLError as error:
        builder.refuse_syntax(error)
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position)
        builder.fail(line, f"not text: it holds the control character U+{error.character:04X}")
    except InputError:
        raise
    except (ValueError, OverflowError):  # PyYAML lets these out for an escape such as \U99999999.
        raise InputError(f"{source}: a number in an escape or directive is too large") from None
    return documents[0] if documents else None
