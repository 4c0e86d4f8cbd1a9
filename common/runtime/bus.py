"""The wire between the launcher's hub and everything that connects to it.

A frame is the msgpack list `[PROTOCOL, commands]`, and a command is a list of a verb and its arguments.
One connection keeps its order and can lose only its tail. A peer that reconnects is a stranger to the hub.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import zmq
from zmq.utils import z85

from .. import codec
from ..errors import RoverError
from .network import Keys, key_pair

PROTOCOL = 1
MAX_PAYLOAD = 128 * 2**20  # a day's smoothed drive fits, and the codec has room for the rest of its frame
BATCH_BYTES = 4 * 2**20
TAP_BACKLOG = 500  # messages kept for a slow tap; it misses the rest
LINGER = 200  # ms for the last frames to leave
_POLLIN = int(zmq.POLLIN)  # arithmetic on the enum is slow

Command: TypeAlias = Sequence[Any]
# For each argument, its type or a test of it.
Grammar: TypeAlias = Mapping[str, tuple[type | Callable[[Any], bool], ...]]


def _clock(value: Any) -> bool:
    return type(value) is float and abs(value) < 1e12


def _natural(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**53


def _pid(value: Any) -> bool:
    return type(value) is int and 0 < value < 2**31


def _entries(value: Any) -> bool:
    return type(value) is list and all(type(entry) is bytes for entry in value)


def _usage(value: Any) -> bool:
    """By pid, the share of a core and the bytes in use."""
    return type(value) is dict and all(
        _pid(pid) and type(use) is list and len(use) == 2 and _clock(use[0]) and _natural(use[1])
        for pid, use in value.items()
    )


TO_HUB: Grammar = {
    # From a stage's process.
    "hello": (str, _pid),  # ticket, pid
    "attach": (str, _pid),  # stage, pid
    "ready": (),
    "publish": (str, float, bytes),  # topic, t, message
    "advance": (str, float),
    "pace": (),  # asks for a "go" once the readers have room
    "took": (_natural, _natural),  # batches dealt with, and how many messages are no longer needed
    "result": (int, float, bytes),  # job, t, message or nothing
    "checkpoint": (_natural, bytes, _entries),  # messages covered, state, archive
    "count": (str, int),
    "problem": (str, str),
    "findings": (list, list),  # codes and texts of all that an observer has found so far
    "say": (str,),
    "end_run": (str,),
    "ended": (str, str),  # outcome, error
    # From the launcher on another host.
    "join": (str, str, int),  # host, that launcher's own token, workers offered
    "pong": (_clock, _clock, _clock, _usage),  # our stamp, its monotonic and wall clocks, usage by pid
    "exited": (str, int),  # ticket, status
    "paused": (str, bool),
    "leave": (),
    # From a tool.
    "status": (),
}
TO_HOST: Grammar = {
    "ping": (float,),
    "spawn": (str, dict),  # ticket, job
    "kill": (str,),
    "refused": (str,),
    "taken": (),
    "over": (),
    "bye": (),
}


class OtherProtocol(codec.MalformedMessage):
    """A frame from another release of Rover."""


def frame(commands: Sequence[Command]) -> bytes:
    return codec.pack([PROTOCOL, commands])


def parse(data: bytes, grammar: Grammar | None = None) -> list[list[Any]]:
    """The commands of a frame, checked against a grammar if the sender is not this computer's hub."""
    match codec.unpack(data):
        case [int(protocol), list(commands)] if protocol == PROTOCOL:
            if grammar is None or all(_is_grammatical(command, grammar) for command in commands):
                return commands
        case [int(protocol), list()]:
            raise OtherProtocol(
                f"A peer speaks protocol {protocol}, not {PROTOCOL}. Install the same Rover everywhere."
            )
    raise codec.MalformedMessage("A peer sent something that is not a list of commands.")


def _is_grammatical(command: Any, grammar: Grammar) -> bool:
    if type(command) is not list or not command or type(command[0]) is not str:
        return False
    kinds = grammar.get(command[0])
    if kinds is None or len(kinds) != len(command) - 1:
        return False
    return tuple(map(type, command[1:])) == kinds or all(
        type(value) is kind if isinstance(kind, type) else kind(value)
        for kind, value in zip(kinds, command[1:], strict=True)
    )


def tap_prefix(topic: str) -> bytes:
    """What a tap subscribes to. The ending keeps `imu` from matching `imu_raw`."""
    return f"{topic}\n".encode()


def new_context() -> zmq.Context[zmq.Socket[bytes]]:
    """A connection keeps the linger that its socket had at first. With none, closing can hang for ever."""
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    context.linger = LINGER
    return context


def waiting(socket: zmq.Socket[bytes]) -> bool:
    return bool(int(socket.getsockopt(zmq.EVENTS)) & _POLLIN)


@dataclass(frozen=True)
class Endpoint:
    url: str
    keys: Keys | None = None


class Connection:
    """The far end of the hub's socket, with a context of its own since none survives a fork."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._context = new_context()
        self.socket: zmq.Socket[bytes] = self._context.socket(zmq.DEALER)
        self.socket.maxmsgsize = codec.MAX_BYTES
        self.socket.sndhwm = 10_000
        if endpoint.keys:
            self.socket.curve_publickey, self.socket.curve_secretkey = key_pair(endpoint.keys.hosts)
            self.socket.curve_serverkey = key_pair(endpoint.keys.main)[0]
        self.socket.connect(endpoint.url)

    def send(self, *commands: Command) -> bool:
        """Whether there was room to queue them. It never waits."""
        try:
            self.socket.send(frame(commands), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def received(self, grammar: Grammar | None = None) -> Iterator[list[Any]]:
        """The commands that have arrived. It never waits."""
        while waiting(self.socket):
            yield from parse(self.socket.recv(), grammar)

    def ask(self, command: Command, timeout: float) -> list[Any] | None:
        """Send a command, and return the first of the answer."""
        self.send(command)
        return parse(self.socket.recv())[0] if self.socket.poll(int(timeout * 1000)) else None

    def close(self, linger: float = 0.0) -> None:
        self._context.destroy(linger=int(linger * 1000))


@dataclass(frozen=True)
class Peer:
    """One connection, as the hub sees it."""

    socket: zmq.Socket[bytes]
    identity: bytes

    def send(self, *command: Any) -> None:
        self.socket.send(self.identity, zmq.SNDMORE)
        self.socket.send(frame([command]))


def listen(
    context: zmq.Context[zmq.Socket[bytes]], endpoint: Endpoint, guarded: bool = False
) -> zmq.Socket[bytes]:
    """A `guarded` socket needs a Gatekeeper in its context."""
    socket = context.socket(zmq.ROUTER)
    socket.maxmsgsize = codec.MAX_BYTES
    socket.sndhwm = 0  # a ROUTER would drop silently; the hub sends only what a peer has asked for
    if guarded:
        # Or else libzmq takes any bytes for the old ZMTP 1.0, even the POST of a page in a browser.
        socket.zap_domain = b"rover"
    if endpoint.keys:
        socket.curve_server = True
        socket.curve_secretkey = key_pair(endpoint.keys.main)[1]
    try:
        socket.bind(endpoint.url)
    except zmq.ZMQError as error:
        raise RoverError(
            f"Cannot listen on {endpoint.url}: {error.strerror}. Use a free port on one of this computer's "
            "addresses; on any computer but the main one, add --host NAME."
        ) from None
    return socket


class Gatekeeper:
    """Answers ZeroMQ's authentication requests: CURVE alone would admit any client with keys of its own."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], keys: Keys | None) -> None:
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        self._admitted = [b"CURVE", z85.decode(key_pair(keys.hosts)[0])] if keys else [b"NULL"]

    def answer(self) -> bool:
        version, request, _domain, _address, _identity, *credentials = self.socket.recv_multipart()
        admitted = credentials == self._admitted
        self.socket.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        return admitted
