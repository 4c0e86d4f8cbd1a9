"""The estimator's state as plain values and arrays, so that a restarted stage can carry on.

Every public attribute of this package's objects is state; private ones are rebuilt from the settings.
Nothing in a snapshot names code to run. It is read only by the release that wrote it, within one run.
"""

import dataclasses
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np

from ...common.messages import Bearing
from .backend.marginalization import Prior
from .estimator import Estimator
from .factors.preintegration import Motion
from .landmarks.life_cycle import Tag
from .landmarks.recovery import Mishap
from .state import FIXED
from .table import Table

RECORDS = {kind.__name__: kind for kind in (Bearing, Mishap, Motion, Prior, Tag)}
SCALARS = {float, int, str, bool, type(None)}
REVISABLE = ("state", "loose", "landmark", "weight")  # the columns that can change however old a row is


def _is_part(value: Any) -> bool:
    return type(value).__module__.startswith(f"{__package__}.") and not dataclasses.is_dataclass(value)


def _plain(value: Any, bulk: Container[int] = ()) -> Any:
    """Arrays whose ids are in `bulk` are left empty."""
    if isinstance(value, np.ndarray):
        return value[:0] if id(value) in bulk else value
    if dataclasses.is_dataclass(value):
        return {
            type(value).__name__: _each([getattr(value, name) for name in value.__dataclass_fields__], bulk)
        }
    if isinstance(value, dict):
        return {"dict": _each([*value, *value.values()])}
    if isinstance(value, tuple):
        return {"tuple": _each(value)}
    return _each(value) if isinstance(value, list) else value


def _each(values: Iterable[Any], bulk: Container[int] = ()) -> list[Any]:
    return [value if type(value) in SCALARS else _plain(value, bulk) for value in values]


def _revive(value: Any) -> Any:
    if isinstance(value, dict):
        [(kind, items)] = value.items()
        items = [_revive(item) for item in items]
        if kind == "dict":
            return dict(zip(items, items[len(items) // 2 :], strict=False))
        return RECORDS[kind](*items) if kind in RECORDS else tuple(items)
    return [_revive(item) for item in value] if isinstance(value, list) else value


def _attributes(part: Any, path: str, seen: set[int]) -> Iterator[tuple[str, Any, str, Any]]:
    """Path, owner, name and value of each piece of state under an object."""
    seen.add(id(part))
    for name, value in vars(part).items():
        if name.startswith("_") or name in FIXED:
            continue
        tables = isinstance(value, list) and value and isinstance(value[0], Table)
        for index, item in enumerate(value if tables else [value]):
            if isinstance(item, Table) or not _is_part(item):
                yield f"{path}{name}{index}", part, name, item
            elif id(item) not in seen:
                yield from _attributes(item, f"{path}{name}.", seen)


def _key(path: str, state: dict[str, Any]) -> str:
    """Of a table in the archive. Each cure starts all tables afresh but those of the history."""
    return path if path.startswith("history.") else f"{state['revisions']}.{path}"


class Snapshots:
    """Rows that can no longer change are handed over once, so a snapshot stays small on a long drive."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._archived: dict[str, int] = {}

    def take(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The state, and the rows to add to the archive."""
        estimator, archive = self._estimator, {}
        graph, history, bulk = estimator.graph, estimator.history, set(map(id, estimator.window.bulk()))
        state: dict[str, Any] = {
            "cures": _plain(estimator.auditor.cures),
            "revisions": estimator.auditor.revisions,
        }
        older = max(len(graph.keyframes) - 2, 0)  # only the newest keyframe is ever dropped
        whole = (estimator.frontend.trail, history.imu, history.wheels, history.bearings, *history.others)
        settled = {id(graph.keyframes): older, id(graph.motions): older}
        settled |= {id(table): len(table) for table in whole}
        settled |= {id(table): table.since(older) for table in graph.observations}
        for path, _, _, value in _attributes(estimator, "", set()):
            if not isinstance(value, Table):
                state[path] = _plain(value, bulk)
                continue
            rows, end, key = value.rows, settled.get(id(value), 0), _key(path, state)
            archive[key] = rows[self._archived.get(key, 0) : end].tobytes()
            self._archived[key] = end
            revised = {column: rows[column] for column in REVISABLE if column in (rows.dtype.names or ())}
            state[path] = {"newest": rows[end:].tobytes(), "revised": revised}
        return state, archive

    def restore(self, state: dict[str, Any], archive: list[dict[str, Any]]) -> None:
        """Into an estimator that is new, and has the same rig, settings and sensors."""
        self._estimator.auditor.cures = _revive(state["cures"])
        self._estimator.assemble()
        for path, owner, name, value in list(_attributes(self._estimator, "", set())):
            if not isinstance(value, Table):
                setattr(owner, name, _revive(state[path]))
                continue
            key = _key(path, state)
            value.extend(np.frombuffer(b"".join(part.get(key, b"") for part in archive), value.rows.dtype))
            self._archived[key] = len(value)
            value.extend(np.frombuffer(state[path]["newest"], value.rows.dtype))
            for column, values in state[path]["revised"].items():
                value.rows[column] = values
        self._estimator.resume()
