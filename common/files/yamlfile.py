"""YAML that people write by hand, read so that every later complaint can name its line.

Values follow YAML 1.2, in which `no` is a word and `1e-3` a number. Keys are always text.
"""

import io
import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from ruamel import yaml

from ..errors import RoverError
from .text import read_text
from .validation import Keys, Model, validate

MAX_CHARACTERS = 1 << 20
MAX_DEPTH = 20
MAX_VALUES = 100_000  # with aliases expanded

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})|0x[0-9a-fA-F]{1,16}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"(?![-+]?[1-9][0-9]{0,2},[0-9]{3}$)[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")
_NOT_TEXT_IN_1_1 = re.compile(r"yes|no|on|off|[-+]?[0-9][0-9_:.]*", re.IGNORECASE)
_NUMBER_LIST = re.compile(r"(?<!['\"\w])\[[-+0-9eE.,; ]+\]")
_TITLE = re.compile(r"\A(\s*\n)?[^\W_][^:\n]*\n(?=\s*?^[^\W\d][\w ]*:)", re.MULTILINE)


@dataclass(frozen=True)
class Document:
    """A parsed file, and the line of each key in it."""

    source: str
    data: dict[str, Any]
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)

    def where(self, *keys: str | int) -> str:
        """The file and the line of the deepest of these keys that it has."""
        path = tuple(str(key).lower() for key in keys)
        for depth in range(len(path), 0, -1):
            if line := self.lines.get(path[:depth]):
                return f"{self.source}, line {line}"
        return self.source

    def check_version(self, kind: str, newest: int) -> None:
        """Call it before `validate`, since a newer file would fail on its new keys."""
        written = next((value for key, value in self.data.items() if key.lower() == "version"), None)
        version = _scalar(written.strip()) if isinstance(written, str) else written
        if isinstance(version, int | float) and version > newest:
            raise RoverError(
                f"{self.where('version')}: this {kind} has format version {version}, and this release "
                f"reads up to {newest}. Upgrade Rover."
            )

    def validate(self, model: type[Model], data: Any = ..., at: Keys = ()) -> Model:
        """Build `model` from the whole file, or from `data`, which lies at the keys `at`."""
        return validate(model, self.data if data is ... else data, lambda keys: self.where(*keys), at)


def read_yaml(path: Path) -> Document:
    return parse_yaml(read_text(path, MAX_CHARACTERS), str(path))


def parse_yaml(text: str, source: str) -> Document:
    builder = _Builder(source)
    try:
        data = builder.parse(tidy(text))
    except RoverError as error:
        if re.search(r"^ *\t", text, re.MULTILINE) and "not valid YAML" in str(error):
            raise RoverError(f"{error} Some lines are indented with tabs: use spaces.") from None
        raise
    if not isinstance(data, dict | None):
        raise RoverError(f"{source} should hold 'key: value' lines, with a space after each colon.")
    return Document(source, data or {}, builder.lines)


def parse_value(text: str) -> Any:
    """One value as typed on the command line."""
    return _Builder(repr(text)).parse(text) if text.lstrip()[:1] in ("[", "{", "'", '"') else _scalar(text)


def dump_yaml(data: dict[Any, Any]) -> str:
    """YAML that `parse_yaml` reads back, in the order given and with short lists on one line."""
    # The compiled writer is twice as quick on a large map, but refuses or escapes some of Unicode.
    writer = yaml.YAML(typ="safe", pure="\\" in ascii(data))
    writer.Representer, writer.default_flow_style, writer.width = _Representer, False, 110
    writer.dump(data, text := io.StringIO())
    return text.getvalue()


class _Representer(yaml.SafeRepresenter):
    """Writes what means the same to a reader of YAML 1.1, as other people's programs often are."""

    def represent_data(self, data: Any) -> Any:
        data = data.item() if isinstance(data, np.generic) else data
        self.sort_base_mapping_type_on_output, self.alias_key = False, None
        if isinstance(data, list | tuple):
            flat = not any(isinstance(item, dict | list | tuple) for item in data)
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)
        if isinstance(data, str) and (_scalar(data) != data or _NOT_TEXT_IN_1_1.fullmatch(data)):
            return self.represent_scalar("tag:yaml.org,2002:str", data, style="'")
        if isinstance(data, float) and "e" in repr(data) and "." not in repr(data):
            return self.represent_scalar("tag:yaml.org,2002:float", repr(data).replace("e", ".0e"))
        return super().represent_data(data)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def tidy(text: str) -> str:
    """Put right the habits that YAML forbids but that have one meaning. Line numbers stay."""
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    text = re.sub(r"(?:^|(?<=[:,]))[ \xa0]+", lambda blank: " " * len(blank[0]), text, flags=re.MULTILINE)
    text = text.replace("\t", " " * _tab_width(text))
    text = _TITLE.sub(lambda title: f"{title[1] or ''}# {title[0].lstrip()}", text)
    return _NUMBER_LIST.sub(
        lambda found: found[0].replace(",", ".").replace(";", ",") if ";" in found[0] else found[0], text
    )


def _tab_width(text: str) -> int:
    """What a tab stands for, judged by the line above the first one that is indented with tabs."""
    lines = [line.split(" #")[0].rstrip() for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    for above, line in itertools.pairwise(lines):
        if tabs := len(line) - len(line.lstrip("\t")):
            indent = len(above) - len(above.lstrip(" "))
            wanted = indent + (min(indent, 4) if indent % 4 == 0 else 2) * above.endswith(":")
            return wanted // tabs if wanted in (2 * tabs, 4 * tabs, 8 * tabs) else 2
    return 2


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = text.replace("\u2212", "-")
    if _INTEGER.fullmatch(number):
        return int(number, 0)
    if _FLOAT.fullmatch(number) or _DECIMAL_COMMA.fullmatch(number):
        return float(number.replace(",", "."))
    return text


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds plain values from the parser's events, so that the limits act before memory is spent."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[tuple[str, ...], int] = {}
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, depth
        self._size = 0
        self._deepest = 0

    def parse(self, text: str) -> Any:
        try:
            self._events = yaml.YAML(typ="safe").parse(text)  # by libyaml, which is 20 times faster
            data = None
            for event in self._events:
                if isinstance(event, yaml.NodeEvent) and (value := self._value(event, ())) is not None:
                    if data is not None:
                        raise self._error(event, "a second document starts here. Remove the '---' above it.")
                    data = value
            return data
        except yaml.error.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except (yaml.YAMLError, UnicodeError):
            raise RoverError(f"{self.source} holds control characters. Save it as plain text.") from None

    def _syntax_error(self, error: yaml.error.MarkedYAMLError) -> RoverError:
        mark, start = error.problem_mark, error.context_mark
        line = mark.line + 1 if mark else 1
        if "unexpected ':'" in str(error.problem):
            return RoverError(
                f"{self.source}, line {line}: not valid YAML (a colon inside a value). Put quotes around a "
                "MAC or an address, and a space after each key's colon."
            )
        context = f" {error.context} that starts on line {start.line + 1}" if start else ""
        return RoverError(
            f"{self.source}, line {line}: not valid YAML ({error.problem}{context}). Check the indentation, "
            "brackets and quotes, and that each key ends with a colon and a space."
        )

    def _error(self, event: Any, text: str) -> RoverError:
        return RoverError(f"{self.source}, line {_line(event)}: {text}")

    def _spend(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if self._size > MAX_VALUES:
            raise self._error(
                event, f"over the limit of {MAX_VALUES:,} values, counting what aliases repeat. Use fewer."
            )
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")

    def _value(self, event: Any, path: tuple[str, ...]) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished &anchor above it.")
            value, size, depth = self._anchors[event.anchor]
            self._spend(event, size, len(path) + depth)
            return value
        if event.tag and not event.tag.endswith((":str", ":int", ":float", ":bool", ":seq", ":map")):
            raise self._error(event, f"the YAML tag '{event.tag}' is not supported. Write a plain value.")
        before, deepest, self._deepest = self._size, self._deepest, 0
        if isinstance(event, yaml.ScalarEvent):
            self._spend(event, 1 + len(event.value) // 100, len(path))
            value = event.value if event.style or event.tag else _scalar(event.value)
        else:
            self._spend(event, 1, len(path))
            value = self._list(path) if isinstance(event, yaml.SequenceStartEvent) else self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._size - before, self._deepest - len(path))
        self._deepest = max(self._deepest, deepest)
        return value

    def _list(self, path: tuple[str, ...]) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self.lines[(*path, str(len(items)))] = _line(event)
            items.append(self._value(event, (*path, str(len(items)))))
        return items

    def _mapping(self, path: tuple[str, ...]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text. Put it in quotes.")
            key, below = event.value, (*path, event.value.lower())
            if key in entries:
                raise self._error(event, f"'{key}' is already given on line {self.lines[below]}. Remove one.")
            self.lines[below] = _line(event)
            value = self._value(next(self._events), below)
            if key != "<<" or event.style:
                entries[key] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self._error(event, "'<<' needs the alias of a set of 'key: value' entries.")
                inherited = base | inherited
        return inherited | entries
