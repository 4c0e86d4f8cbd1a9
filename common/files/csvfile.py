"""CSV files as people save them, read in blocks so that memory does not grow with the file."""

import csv
import difflib
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import RoverError
from ..geometry import Array
from .cells import from_text, to_number
from .headings import Heading, quantity_of, read_headings
from .text import explaining, open_text
from .units import NO_UNIT, UNITS, is_unit, unit_of

MAX_LINE = 1 << 16  # characters
MAX_PREAMBLE = 200  # lines above the header
_BLOCK = 1000  # lines
_SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", _SPACES)
_NUMBER = re.compile(r"[-+]?[.,]?\d|nan$|$", re.IGNORECASE)  # how a cell that is no heading starts


class Table:
    """The named columns of a CSV file, wherever they stand in it.

    Columns listed in `text` are names; all others are numbers in SI units, NaN where a cell is empty.
    Other tools' headings are understood, and a stated unit is converted. `header` is for a format that has
    none, and `quantities` for columns that hold something else than their names usually do.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        optional: Sequence[str] = (),
        text: Sequence[str] = (),
        header: Sequence[str] = (),
        quantities: dict[str, str] | None = None,
    ) -> None:
        self.path = path
        self.columns = (*required, *optional)
        self.cut_line: int | None = None  # a last line that was only partly written, once it is reached
        self._text = frozenset(text)
        head = _head(path)
        if header:
            self._first, self._header = -1, list(header)
            self._delimiter = "," if head and "," in head[-1] and "." in head[-1] else _SPACES
        else:
            self._first, self._delimiter = self._find_header(head[:MAX_PREAMBLE], required)
            self._header = _split(head[self._first], self._delimiter)
        headings = read_headings(self._header, self.columns)
        self._places = self._find_columns(headings)
        self._number_places = [place for name, place in self._places.items() if name not in self._text]
        self.foreign = {name for name, place in self._places.items() if headings[place].rank}
        self._sizes = self._find_units(headings, head, quantities or {})
        self._decimal = self._find_decimal_mark(head[self._first + 1 :][:50])

    def heading(self, column: str) -> str:
        """As the file has it."""
        return self._header[self._places[column]][:60]

    def interpretation(self) -> list[str]:
        """The columns that go by another name or are in another unit, such as "v from 'speed [cm/s]'"."""
        names = [name for name in self._places if name in self.foreign or self._sizes[name] != 1]
        return [f"{name} from '{self.heading(name)}'" for name in names]

    def has(self, column: str) -> bool:
        return column in self._places

    def blocks(self) -> Iterator[Array]:
        """Blocks of rows of a table of numbers, in the order of `columns`; an absent column is NaN."""
        present = [index for index, name in enumerate(self.columns) if self.has(name)]
        for number, lines in self._chunks():
            values = self._quickly(lines)
            if values is None:
                values = np.array([row for _, row in self._slowly(number, lines)])
            if len(values):
                block = np.full((len(values), len(self.columns)), np.nan)
                block[:, present] = values * list(self._sizes.values())
                yield block

    def array(self) -> Array:
        """All of `blocks` at once."""
        return np.concatenate([np.empty((0, len(self.columns))), *self.blocks()])

    def batches(self) -> Iterator[dict[str, list[Any]]]:
        """Some rows at a time, as a list for each column by name, with their line numbers under "line"."""
        for number, lines in self._chunks():
            batch = self._quickly_with_text(number, lines)
            if batch is None:
                rows = [(line, *row) for line, row in self._slowly(number, lines)]
                batch = dict(zip(("line", *self._places), map(list, zip(*rows, strict=True)), strict=False))
            if not batch:
                continue
            for name in self.columns:
                if name not in batch:
                    batch[name] = ["" if name in self._text else math.nan] * len(batch["line"])
                elif (size := self._sizes[name]) != 1:
                    batch[name] = [value * size for value in batch[name]]
            yield batch

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each row of `batches` by column name."""
        for batch in self.batches():
            for row in zip(*batch.values(), strict=True):
                yield dict(zip(batch, row, strict=True))

    def _chunks(self) -> Iterator[tuple[int, list[str]]]:
        lines = itertools.islice(_lines(self.path), self._first + 1, None)
        number = self._first + 2
        while chunk := list(itertools.islice(lines, _BLOCK)):
            # A quoted cell may run over lines, which must stay together.
            while "".join(chunk).count('"') % 2 and len(chunk) < 2 * _BLOCK and (more := next(lines, "")):
                chunk.append(more)
            yield number, chunk
            number += len(chunk)

    def _error(self, line: int, text: str) -> RoverError:
        return RoverError(f"{self.path}, line {line}: {text}")

    def _find_header(self, head: list[str], required: Sequence[str]) -> tuple[int, str]:
        if not any(line.strip() for line in head):
            raise RoverError(f"{self.path} is empty. Remove it, or start it with: {','.join(required)}")
        index, delimiter = _likeliest_header(head, tuple(required))
        cells = _split(head[index], delimiter)
        names = [heading.name for heading in read_headings(cells, self.columns)]
        missing = [name for name in required if name not in names]
        if len(missing) == len(required) and sum(not _NUMBER.match(cell) for cell in cells) < 2:
            raise RoverError(f"{self.path} has no header. Its first row should be: {','.join(required)}")
        if missing:
            nearest = difflib.get_close_matches(missing[0], set(names) - set(self.columns), 1, 0.4)
            hint = f" Should '{nearest[0]}' be '{missing[0]}'?" if nearest else ""
            raise self._error(
                index + 1,
                f"missing column {', '.join(map(repr, missing))}.{hint} The header has "
                f"{', '.join(cells)[:400]}. Name the columns {', '.join(required)}; a unit may follow in "
                "brackets, as in 't [ms]'.",
            )
        return index, delimiter

    def _find_columns(self, headings: list[Heading]) -> dict[str, int]:
        places = {}
        for name in self.columns:
            found = sorted((one.rank, place) for place, one in enumerate(headings) if one.name == name)
            if len(found) > 1 and found[0][0] == found[1][0]:
                both = " and ".join(f"'{self._header[place][:60]}'" for _, place in found[:2])
                doubt = f"{both} could each be '{name}'. Rename the right one to '{name}'."
                twice = f"two columns are called '{name}'. Remove or rename one."
                raise self._error(self._first + 1, doubt if found[0][0] else twice)
            if found:
                places[name] = found[0][1]
        return places

    def _find_units(
        self, headings: list[Heading], head: list[str], given: dict[str, str]
    ) -> dict[str, float]:
        """The size of each column's unit. A row of units under the header becomes part of the header."""
        line, stated = self._first + 1, {name: headings[place].unit for name, place in self._places.items()}
        cells = _split(head[line], self._delimiter) if 0 < line < len(head) else []
        if len(cells) == len(self._header) and self._is_row_of_units(cells):
            self._first += 1
            stated = {name: unit or unit_of(cells[self._places[name]]) for name, unit in stated.items()}
        sizes = {}
        for name, unit in stated.items():
            quantity = None if name in self._text else given.get(name) or quantity_of(name)
            known = UNITS.get(quantity or "", {})
            sizes[name] = known.get(unit, headings[self._places[name]].size)
            # After one of Rover's own names, brackets may hold a remark.
            is_remark = name not in self.foreign and all(one.get(unit, 1) == 1 for one in UNITS.values())
            if quantity and unit not in known and unit not in NO_UNIT and not is_remark:
                raise self._error(
                    line,
                    f"'{self.heading(name)}' is in {unit[:20]}, which is no unit of {quantity} that Rover "
                    f"knows. Give it in one of: {', '.join(known)}.",
                )
        return sizes

    def _is_row_of_units(self, cells: list[str]) -> bool:
        units = [unit_of(cells[place]) for name, place in self._places.items() if name not in self._text]
        is_worded = not any(re.fullmatch(r"[-+.,\d\seE]*\d", cell) for cell in cells)
        return is_worded and (any(map(is_unit, units)) or (any(units) and set(units) <= NO_UNIT))

    def _find_decimal_mark(self, lines: list[str]) -> str | None:
        rows = (_split(line, self._delimiter) for line in lines)
        cells = [row[place] for row in rows for place in self._number_places if place < len(row)]
        points, commas = (sum(bool(re.fullmatch(rf"[^.,]*\{m}[^.,]*", c)) for c in cells) for m in ".,")
        return "," if commas > points else "." if points else None

    def _quickly(self, lines: list[str]) -> Array | None:
        """The block's numbers through numpy's parser, or None if any of its lines needs a closer look."""
        text, places = "".join(lines), self._number_places
        delimiters = len(lines) * (len(self._header) - 1)
        if (
            self._delimiter == _SPACES
            or not places
            or '"' in text
            or "#" in text
            or text.count(self._delimiter) != delimiters
        ):
            return None
        if self._decimal == ",":
            if "." in text or self._delimiter == ",":
                return None
            lines = text.replace(",", ".").splitlines()
        try:
            return np.loadtxt(lines, delimiter=self._delimiter, usecols=places, ndmin=2)
        except ValueError:
            return None

    def _quickly_with_text(self, first: int, lines: list[str]) -> dict[str, list[Any]] | None:
        values, rows = self._quickly(lines), [line.split(self._delimiter) for line in lines]
        if values is None or len(values) != len(lines) or set(map(len, rows)) != {len(self._header)}:
            return None
        numbers, batch = iter(values.T.tolist()), {"line": list[Any](range(first, first + len(lines)))}
        for name, place in self._places.items():
            is_text = name in self._text
            batch[name] = [from_text(row[place].strip()) for row in rows] if is_text else next(numbers)
        return batch

    def _slowly(self, first: int, lines: list[str]) -> Iterator[tuple[int, list[Any]]]:
        needed = max(self._places.values()) + 1
        for index, cells in self._records(first, lines):
            number, unfinished = first + index, not lines[index].endswith("\n")
            if not any(cells) or cells == self._header or self._is_comment(cells):
                continue
            try:
                if len(cells) < needed or any(cells[len(self._header) :]):
                    raise self._wrong_width(number, len(cells))
                row = [self._value(number, name, cells[place]) for name, place in self._places.items()]
            except RoverError:
                # The logger was stopped in the middle of its last line.
                is_short = len(cells) < len(self._header) or cells[-1] == "-"
                if not (unfinished and is_short and cells[0][:1].isdigit()):
                    raise
                self.cut_line = number
            else:
                yield number, row

    def _records(self, first: int, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """The cells of each row, with the index of its last line."""
        if self._delimiter == _SPACES:
            yield from enumerate(line.split() for line in lines)
            return
        # A quote in a comment must not open a cell.
        lines = [line.replace('"', "") if line.startswith("# ") else line for line in lines]
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        start = 0
        try:
            for cells in reader:
                if reader.line_num > start + 1 and "".join(lines[start : reader.line_num]).count('"') % 2:
                    raise csv.Error
                yield reader.line_num - 1, [cell.strip() for cell in cells]
                start = reader.line_num
        except csv.Error:
            raise self._error(first + start, "a quote is never closed. Close it or remove it.") from None

    def _is_comment(self, cells: list[str]) -> bool:
        """A row that starts with #, unless that is how a name or a spreadsheet's error starts."""
        if not cells[0].startswith("#"):
            return False
        whole = len(cells) == len(self._header) and any(cells[1:])
        is_time = self._places.get("t") == 0 and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", cells[0])
        return not whole or is_time

    def _wrong_width(self, number: int, width: int) -> RoverError:
        fix = "Correct or remove the row."
        if self._delimiter == "," and width > len(self._header):
            fix = "If its numbers have decimal commas, save the file with semicolons between columns."
        return self._error(
            number, f"{width} cell{'s' * (width > 1)} under {len(self._header)} headings. {fix}"
        )

    def _value(self, number: int, name: str, cell: str) -> Any:
        if name in self._text:
            return from_text(cell)
        try:
            return to_number(cell, self._decimal)
        except ValueError as error:
            raise self._error(number, f"{cell[:40]!r} in column '{name}' {error}.") from None


def columns_in(path: Path, columns: Sequence[str]) -> set[str]:
    """Those of `columns` that a file's header names, for a file that may be laid out in several ways."""
    head = _head(path)[:MAX_PREAMBLE] or [""]
    index, delimiter = _likeliest_header(head, tuple(columns))
    return {one.name for one in read_headings(_split(head[index], delimiter), columns)} & set(columns)


def _head(path: Path) -> list[str]:
    return list(itertools.islice(_lines(path), MAX_PREAMBLE + 50))


def _lines(path: Path) -> Iterator[str]:
    return itertools.chain.from_iterable(_pages(path))


def _pages(path: Path) -> Iterator[list[str]]:
    count = 0
    with explaining(path, "read"), open_text(path) as file:
        while text := file.read(MAX_LINE):
            rest = file.readline(MAX_LINE)
            # A power cut can leave zeros at the end of a file.
            lines = io.StringIO((text + rest).rstrip("\0\x1a")).readlines()
            count += len(lines)
            if lines and len(lines[-1]) >= MAX_LINE:
                raise RoverError(
                    f"{path}, line {count}: over the limit of {MAX_LINE:,} characters. Is this a CSV?"
                )
            yield lines


def _likeliest_header(head: list[str], required: tuple[str, ...]) -> tuple[int, str]:
    """The line and the delimiter that give most of the names, which a title may have too, or most words."""
    best = (-1, False, False, 0), 0, ","
    for (index, line), delimiter in itertools.product(enumerate(head), _DELIMITERS):
        words = [cell for cell in _split(line, delimiter)[:1000] if not _NUMBER.match(cell)]
        count = len({one.name for one in read_headings(words, required)} & set(required))
        rank = (
            count,
            len(words) > 1 and delimiter != _SPACES,
            line.lstrip()[:1] != "#",
            0 if count else len(words),
        )
        if rank > best[0]:
            best = rank, index, delimiter
        if rank[:3] == (len(required), True, True):
            break
    return best[1:]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        return line.lstrip("# ").split()
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []
