"""The sensor files of a log folder, each as blocks of rows that start with the time."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import RoverError
from ..files.columns import BEARING_COLUMNS, CALLED_CSI_COLUMNS, CSI_COLUMNS, IMU_COLUMNS, ODOMETRY_COLUMNS
from ..files.csvfile import MAX_LINE, Table
from ..files.text import NAME_RULE, is_name, lookalike_warnings, open_text, warn_of_guessed_names
from ..geometry import Array
from ..messages import MAX_TAGS
from ..radio.calls import ADDRESSES, probe
from ..radio.files import damage_notes, read_records
from ..radio.frames import Framer, Identity, Radio
from ..rig import Rig, rig_warnings
from .base import CsiBlock, Origin
from .clock import Jump
from .cuts import COMPARED, clocks_disagree, ends_in_mid_line, final_zeros
from .screening import IMU, ODOMETRY, Screen, Stream
from .senders import sender_notes, unlisted_notes

DEFAULT_SIGMA = 0.05  # rad, for a bearing that comes with none


def has_rows(path: Path) -> bool:
    """Whether a file has more than a header, as far as a glance can tell."""
    with open_text(path) as file:
        head = file.read(MAX_LINE)
    return len(head) == MAX_LINE or any(map(str.isdigit, head)) or len(head.strip().splitlines()) > 1


def cut_notes(table: Table) -> list[str]:
    if table.cut_line is None:
        return []
    return [f"{table.path.name}: the last line, {table.cut_line}, is cut short and was left out."]


class Source:
    stream: Stream
    table: Table

    @property
    def path(self) -> Path:
        return self.table.path

    @cached_property
    def origin(self) -> Origin:
        return Origin.of(self.path)

    def blocks(self) -> Iterator[Array]:
        return self.table.blocks()

    def screened(self, screen: Screen, watch: Callable[[Array], None] | None = None) -> Iterator[Array]:
        """The good rows. `watch` is shown all of them first."""
        for block in self.blocks():
            if watch:
                watch(block)
            if len(rows := screen.take(block)):
                yield rows
        if len(rows := screen.flush()):
            yield rows

    def may_be_cut(self) -> bool:
        """At a glance. Editors too save files with no last newline."""
        return ends_in_mid_line(self.table.path)

    def cut_files(self) -> int:
        """How many of its files are surely cut short, once they have been read."""
        return self.table.cut_line is not None

    def notes(self, rig: Rig) -> list[str]:
        """What the user should know, once the file has been read."""
        return cut_notes(self.table)


class ImuSource(Source):
    stream = IMU

    def __init__(self, path: Path) -> None:
        self.table = Table(path, IMU_COLUMNS[:7], IMU_COLUMNS[7:])
        if any(map(self.table.has, IMU_COLUMNS[7:])):
            self.table = Table(path, IMU_COLUMNS)

    def blocks(self) -> Iterator[Array]:
        for rows in self.table.blocks():
            rows[~np.isfinite(rows[:, 7:]).all(axis=1), 7:] = np.nan
            yield rows


class OdometrySource(Source):
    stream = ODOMETRY

    def __init__(self, path: Path) -> None:
        self.table = Table(path, ODOMETRY_COLUMNS)


class BearingSource(Source):
    """Rows of `t, bearing, sigma` and the tag's place in `names`."""

    stream = Stream(limits=(1000.0, 1000.0), gap=None, ties=True, last_leap=600.0)

    def __init__(self, path: Path) -> None:
        self.table = Table(path, BEARING_COLUMNS[:3], BEARING_COLUMNS[3:], text=("tag",))
        self.names: list[str] = []
        self._places: dict[str, int] = {}
        self._lacks_sigmas = False

    def blocks(self) -> Iterator[Array]:
        for batch in self.table.batches():
            places = list(map(self._place, batch["tag"], batch["line"]))
            values = np.column_stack([batch["t"], batch["bearing"], batch["sigma"], places])
            lacking = ~(values[:, 2] > 0)
            values[lacking, 2] = DEFAULT_SIGMA
            self._lacks_sigmas |= bool(lacking.any())
            yield values

    def notes(self, rig: Rig) -> list[str]:
        warn_of_guessed_names(self.table.path, self.names)
        notes = super().notes(rig)
        notes += [
            text for text in lookalike_warnings([*self.names, *rig.tags]) if text not in rig_warnings(rig)
        ]
        if self._lacks_sigmas:
            lack = "rows with no sigma above 0" if self.table.has("sigma") else "no sigma column"
            notes.append(f"{self.origin.name} has {lack}, so {DEFAULT_SIGMA} rad is assumed.")
        return notes

    def _place(self, name: str, line: int) -> int:
        if name not in self._places:
            where = f"{self.table.path}, line {line}"
            if not is_name(name):
                raise RoverError(f"{where}: {NAME_RULE}")
            if len(self.names) == MAX_TAGS:
                raise RoverError(f"{where}: over the limit of {MAX_TAGS:,} tags. Are the columns mixed up?")
            self._places[name] = len(self.names)
            self.names.append(name)
        return self._places[name]


class CsiSource(Source):
    """Rows of `t, channel` and a digest that stands for the record while the row is screened."""

    stream = Stream(limits=(math.inf,), gap=None, ties=True, last_leap=600.0)

    def __init__(self, path: Path, records: Path, radio: Radio) -> None:
        self.table = Table(path, CSI_COLUMNS, CALLED_CSI_COLUMNS[2:])
        self._records, self._radio = records, radio
        self._framer = radio.framer()
        self._senders: Counter[Identity] = Counter()
        self._unpaired = 0  # rows less records

    def blocks(self) -> Iterator[Array]:
        return (rows for rows, _ in self._paired())

    def packets(self, screen: Screen) -> Iterator[CsiBlock]:
        known: dict[float, bytes] = {}
        for block in itertools.chain(self._paired(), [None]):
            known = {row[2]: known[row[2]] for row in screen.held}
            if block:
                known.update(zip(block[0][:, 2].tolist(), block[1], strict=True))
            if len(rows := screen.take(block[0]) if block else screen.flush()):
                yield CsiBlock(
                    rows[:, 0], rows[:, 1].astype(int), [known[key] for key in rows[:, 2].tolist()]
                )

    def card_ran_on(self, jump: Jump) -> bool:
        """Whether the card's clock agrees that the time between these two stamps passed."""
        clocks = {}
        for rows, records in self._paired():
            for index in np.flatnonzero(np.isin(rows[:, 0], jump[:2])):
                clocks[rows[index, 0]] = self._radio.clock_and_count(records[index])[0]
            if len(clocks) == 2:
                break
        return (clocks[jump.after] - clocks[jump.before]) % 2**32 / 1e6 > jump.size / 2

    def cut_files(self) -> int:
        rows_cut = self.table.cut_line is not None or (self._unpaired < 0 and self.may_be_cut())
        return rows_cut + bool(self._framer.pending)

    def notes(self, rig: Rig) -> list[str]:
        notes, name = super().notes(rig), self._records.name
        if abs(self._unpaired) > 1:
            short, long = (name, self.table.path.name)[:: 1 if self._unpaired > 0 else -1]
            notes.append(
                f"{short} was cut short, so the last {abs(self._unpaired):,} packets of {long} were left out."
            )
        notes += [f"{name}: {note}" for note in damage_notes(self._framer)]
        if self._radio.names_senders:
            return notes + [f"{name}: {note}" for note in sender_notes(self._paired(), self._radio, rig)]
        if len(rig.array.antennas) > 3:
            notes.append(
                f"{name} is from a card with three ports, so only the first three antennas are used."
            )
        return notes + unlisted_notes(self._senders, rig)

    def _paired(self) -> Iterator[tuple[Array, list[bytes]]]:
        framer, senders = self._radio.framer(), Counter[Identity]()
        records = read_records(self._records, framer)
        row_count = record_count = 0
        shared: deque[tuple[float, bytes]] = deque(maxlen=COMPARED)
        for rows in self.table.blocks():
            batch = list(itertools.islice(records, len(rows)))
            row_count, record_count = row_count + len(rows), record_count + len(batch)
            self._check(rows)
            for index in np.flatnonzero(rows[: len(batch), 2] > 0).tolist():
                batch[index] = probe(batch[index], int(rows[index, 2]))
            if not self._radio.names_senders:
                heard = zip(batch, rows[:, 1].tolist(), strict=False)
                senders.update(self._radio.sender(one, int(on)) for one, on in heard if math.isfinite(on))
            shared.extend(zip(rows[:, 0].tolist(), batch, strict=False))
            if batch:
                digests = [hash(record) % 2**52 for record in batch]
                yield np.column_stack([rows[: len(batch), :2], digests]), batch
        record_count += sum(1 for _ in records)
        # A logger that is stopped can leave either file one unfinished entry short.
        allowed = {0, bool(framer.pending), -(self.table.cut_line is not None)}
        if row_count - record_count not in allowed and not self._cut_from_one_run(framer, shared):
            fix = "check that both are from one run"
            if framer.damaged:
                fix = f"{framer.damaged:,} bytes of {self._records.name} are damaged, so copy it again"
            raise RoverError(
                f"{self.table.path} does not match {self._records.name}: it has {row_count:,} rows for "
                f"{record_count:,} CSI records. It needs one row for each; {fix}."
            )
        self._framer, self._senders, self._unpaired = framer, senders, row_count - record_count

    def _cut_from_one_run(self, framer: Framer, shared: deque[tuple[float, bytes]]) -> bool:
        zeros = final_zeros(self._records)
        if framer.damaged > zeros or not (framer.pending or framer.damaged or self.may_be_cut()):
            return False
        pairs = [(t, self._radio.clock_and_count(record)[0]) for t, record in shared]
        return bool(pairs) and not clocks_disagree(*np.transpose(pairs))

    def _check(self, rows: Array) -> None:
        channels, addresses = rows[np.isfinite(rows[:, 1]), 1], rows[~np.isnan(rows[:, 2]), 2]
        wrong = (channels != channels.round()) | (channels < 1) | (channels > 177)
        if wrong.any():
            row = next(row for row in self.table.rows() if row["channel"] == channels[wrong][0])
            raise RoverError(
                f"{self.table.path}, line {row['line']}: {row['channel']:g} is not a WiFi channel. "
                "Give the channel's number, such as 157, not its frequency."
            )
        wrong = (addresses != addresses.round()) | (addresses < 0) | (addresses > ADDRESSES[-1])
        if wrong.any():
            row = next(row for row in self.table.rows() if row["address"] == addresses[wrong][0])
            raise RoverError(
                f"{self.table.path}, line {row['line']}: {row['address']:g} is no tag's address. Give a "
                f"whole number from 1 to {ADDRESSES[-1]:,}, or leave the cell empty if no tag was called."
            )
