"""Messages as msgpack: a map of the dataclass's fields, with its `type` and the format's version `v`.

Readers ignore fields that they do not know and check those that they do. An array is extension type 1,
which holds the msgpack list `[dtype, shape, bytes]`.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import msgpack
import numpy as np

from .errors import RoverError
from .geometry import Array
from .messages import Attitude, Bearing, Imu, Odometry, Pose, Smoothed, TagEstimate, Visit

VERSION = 1
MAX_BYTES = 144 * 2**20
MAX_ITEMS = 2**20  # in one list or map; long runs of numbers travel as arrays

_ARRAY = 1
_ODD_TEXT = "surrogatepass"  # a path need not be UTF-8
_DTYPES = {np.dtype(code).str: np.dtype(code) for code in "?bBhHiIqQefdFD"}
# What readers rely on. In a shape, None is any length, but the same wherever it occurs.
_FINITE: dict[type, tuple[str, ...]] = {Bearing: ("measured", "bearing"), Pose: ("x", "y", "heading")}
_SHAPES: dict[tuple[type, str], tuple[int | None, ...]] = {
    (Visit, "stamps"): (None,),
    (Bearing, "coherence"): (None, None),
    (Bearing, "spectrum"): (None,),
    (Imu, "samples"): (None, 10),
    (Attitude, "samples"): (None, 5),
    (Odometry, "samples"): (None, 3),
    (Pose, "covariance"): (3, 3),
    (TagEstimate, "covariance"): (2, 2),
    (Smoothed, "poses"): (None, 4),
}

Message = TypeVar("Message")
Reader = Callable[[Any], Any]


class MalformedMessage(RoverError):
    """Bytes that are not the message they should be."""


def pack(value: Any) -> bytes:
    """Plain values, lists, dicts and arrays as bytes. Tuples come back as lists."""
    data: bytes = msgpack.packb(value, default=_pack_other, unicode_errors=_ODD_TEXT)
    if len(data) > MAX_BYTES:
        raise MalformedMessage(f"A message of {len(data)} bytes is past the limit of {MAX_BYTES}. Split it.")
    return data


def unpack(data: bytes) -> Any:
    if len(data) > MAX_BYTES:
        raise MalformedMessage(f"A message of {len(data)} bytes is past the limit of {MAX_BYTES}.")
    items = min(len(data), MAX_ITEMS)
    try:
        return msgpack.unpackb(
            data,
            unicode_errors=_ODD_TEXT,
            ext_hook=_unpack_array,
            strict_map_key=False,
            max_array_len=items,
            max_map_len=items,
        )
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
        raise MalformedMessage(f"Not a readable message: {str(error) or type(error).__name__}.") from None


def encode(message: Any) -> bytes:
    return pack({"v": VERSION, "type": type(message).__name__, **_fields(message)})


def decode(data: bytes, kind: type[Message]) -> Message:
    """The message of class `kind` that `data` holds; raises MalformedMessage for anything else."""
    fields = unpack(data)
    if not isinstance(fields, dict) or not isinstance(fields.get("v"), int):
        raise MalformedMessage("Not a Rover message: it has no version.")
    if fields["v"] != VERSION:
        raise MalformedMessage(f"A message has version {fields['v']}, not {VERSION}. Upgrade Rover.")
    if not isinstance(fields.get("type"), str) or fields["type"] != kind.__name__:
        raise MalformedMessage(f"A message is not the {kind.__name__} that its topic carries.")
    try:
        message = _reader(typing.cast(Any, kind))(fields)
        for name in ("t", *_FINITE.get(kind, ())):
            if not math.isfinite(getattr(message, name)):
                raise ValueError(f"{name} is not finite")
    except (ValueError, TypeError, OverflowError) as error:
        raise MalformedMessage(f"A {kind.__name__} message is malformed: {error}.") from None
    return typing.cast(Message, message)


def _fields(message: Any) -> dict[str, Any]:
    fields = {}
    for name in message.__dataclass_fields__:
        value = getattr(message, name)
        # Other readers of a recording, PlotJuggler among them, accept only text as keys.
        fields[name] = {str(key): item for key, item in value.items()} if type(value) is dict else value
    return fields


def _pack_other(value: Any) -> Any:
    if isinstance(value, np.ndarray) and (head := _array_head(value.dtype, value.shape)):
        return msgpack.ExtType(_ARRAY, head + value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__dataclass_fields__"):
        return _fields(value)
    raise TypeError(f"a message cannot hold {type(value).__name__}: use numbers, text, lists or arrays")


@functools.lru_cache(256)
def _array_head(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """What stands before an array's content, if a message can hold it. A map has hundreds that are alike."""
    if dtype.str not in _DTYPES:
        return b""
    size = dtype.itemsize * math.prod(shape)
    packed: bytes = msgpack.packb([dtype.str, shape, bytes(size)])
    return packed[: len(packed) - size]


def _unpack_array(code: int, data: bytes) -> Any:
    if code != _ARRAY:
        return None
    dtype, shape, content = msgpack.unpackb(data, max_array_len=8, max_map_len=0)
    return np.frombuffer(content, _DTYPES[dtype]).reshape(shape).copy()


def _expect(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise TypeError(f"expected {kinds[0].__name__}, found {type(value).__name__}")
    return value


@functools.cache
def _reader(hint: Any) -> Reader:
    """A function that checks an unpacked value against a type hint and gives it that type."""
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint is Any:
        return lambda value: value
    if hint is float:
        return lambda value: float(_expect(value, float, int))
    if origin in (types.UnionType, typing.Union):
        present = [_reader(option) for option in arguments if option is not types.NoneType]
        return lambda value: value if value is None or len(present) > 1 else present[0](value)
    if origin in (tuple, list):
        uniform = len(set(arguments) - {Ellipsis}) == 1
        item = _reader(arguments[0] if uniform else Any)
        return lambda value: origin(item(each) for each in _expect(value, list))
    if origin is dict and arguments:
        key = arguments[0] if arguments[0] in (int, float) else lambda name: _expect(name, str)
        item = _reader(arguments[1])
        return lambda value: {key(name): item(each) for name, each in _expect(value, dict).items()}
    if dataclasses.is_dataclass(hint):
        return _dataclass_reader(typing.cast(type, hint))
    return lambda value: _expect(value, origin if isinstance(origin, type) else np.ndarray)


def _plain_types(hint: Any) -> set[type]:
    """Those that the hint takes as they come, which most values are."""
    is_union = typing.get_origin(hint) in (types.UnionType, typing.Union)
    options = typing.get_args(hint) if is_union else (hint,)
    plain = {kind for kind in (float, int, str, types.NoneType) if kind in options}
    return plain | ({np.ndarray} if Array in options else set())


def _dataclass_reader(kind: type) -> Reader:
    hints = typing.get_type_hints(kind)
    readers = {name: _reader(hint) for name, hint in hints.items()}
    plain = {name: _plain_types(hint) for name, hint in hints.items()}
    shapes = {name: shape for (owner, name), shape in _SHAPES.items() if owner is kind}

    @functools.lru_cache(64)
    def unready(names: tuple[Any, ...], types: tuple[type, ...]) -> list[Any]:
        """Of such fields, those that are unknown or must be read. A stream's messages are much alike."""
        return [name for name, found in zip(names, types, strict=True) if found not in plain.get(name, ())]

    def read(value: Any) -> Any:
        fields = _expect(value, dict)
        for name in unready(tuple(fields), tuple(map(type, fields.values()))):
            if name in readers:
                fields[name] = readers[name](fields[name])
            else:
                del fields[name]
        for name, shape in shapes.items():
            if fields.get(name) is not None:
                _check_shape(name, fields[name], shape)
        return kind(**fields)

    return read


def _check_shape(name: str, array: Any, shape: tuple[int | None, ...]) -> None:
    expected = (
        tuple([len(array) if n is None else n for n in shape]) if None in shape and array.ndim else shape
    )
    if array.shape != expected or array.dtype.kind not in ("fiuc" if name == "coherence" else "fiu"):
        raise ValueError(f"{name} is {array.dtype} of shape {array.shape}")
