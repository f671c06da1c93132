"""Where the hosts of a flowgraph are, and their sockets under CURVE."""

import re
import signal
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import zmq
from zmq.utils import z85

from .errors import RunError, quote, unknown
from .toml_file import Origin

# Above the largest batch that an edge may carry.
_MOST_MESSAGE_BYTES = 257 << 20

Socket = zmq.Socket[bytes]


class Host(NamedTuple):
    """Its supervisor listens at `port`, and its blocks with an edge to another host just above."""

    name: str
    address: str
    port: int
    listen: str


def split_address(text: object) -> tuple[str, int]:
    """Raise `ValueError` for anything but a name or an IPv4 address, and a port.

    >>> split_address("tcp://10.0.0.2:5600")
    ('10.0.0.2', 5600)
    """
    match = re.fullmatch(r"(?:tcp://)?([\w.-]{1,253}):([0-9]{1,5})", str(text))
    if not match or not 0 < int(match[2]) < 1 << 16:
        raise ValueError(f'an address reads like "192.168.1.2:5600", not {quote(text)}')
    return match[1], int(match[2])


def host_from(name: str, table: dict[str, Any], origin: Origin) -> Host:
    try:
        for key in table.keys() - {"address", "listen"}:
            raise ValueError(unknown("setting", key, ["address", "listen"]))
        address, port = split_address(table.get("address", ""))
    except ValueError as error:
        raise origin.table_error("hosts", name, str(error)) from None
    return Host(name, address, port, str(table.get("listen") or address))


@dataclass(frozen=True)
class Network:
    """This host, and the key. Both ends of a connection prove that they hold its secret half."""

    here: Host
    public: bytes
    secret: bytes

    def guard(self, context: zmq.Context[Socket]) -> None:
        """Let only holders of the key connect to this context's sockets."""
        judge = context.socket(zmq.REP)
        judge.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._judge, args=(judge,), daemon=True).start()

    def listen(self, inbox: Socket, port: int) -> None:
        inbox.curve_server, inbox.curve_secretkey = True, self.secret
        inbox.zap_domain, inbox.maxmsgsize = b"loopwave", _MOST_MESSAGE_BYTES
        try:
            inbox.bind(f"tcp://{socket.gethostbyname(self.here.listen)}:{port}")
        except (OSError, zmq.ZMQError) as error:
            reason = str(error.strerror).partition(" (addr")[0]
            raise RunError(
                f'host "{self.here.name}" cannot listen at {self.here.listen}:{port}: {reason}'
            ) from None

    def connect(self, outbox: Socket, host: Host, port: int) -> None:
        outbox.curve_serverkey = outbox.curve_publickey = self.public
        outbox.curve_secretkey = self.secret
        outbox.connect(f"tcp://{host.address}:{port}")

    def _judge(self, judge: Socket) -> None:
        """ZeroMQ's authentication protocol, RFC 27."""
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        with suppress(zmq.ZMQError), judge:
            while True:
                version, request, *_, mechanism, key = judge.recv_multipart()
                known = mechanism == b"CURVE" and z85.encode(key) == self.public
                judge.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
