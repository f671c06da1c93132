"""Sockets between hosts, under ZeroMQ's CURVE. Both ends prove that they hold the secret key."""

import signal
import socket
import threading
from contextlib import suppress

import zmq
from zmq.utils import z85

from ..errors import RunError
from ..planning.hosts import Host, Network

# Above the largest batch that an edge may carry.
_MAX_MESSAGE_BYTES = 257 << 20

Socket = zmq.Socket[bytes]


def require_key(context: zmq.Context[Socket], network: Network) -> None:
    """Let only holders of the key connect to this context's sockets."""
    handler = context.socket(zmq.REP)
    handler.bind("inproc://zeromq.zap.01")
    threading.Thread(target=_authenticate, args=(handler, network.public), daemon=True).start()


def listen(inbox: Socket, network: Network, port: int) -> None:
    here = network.here
    inbox.curve_server, inbox.curve_secretkey = True, network.secret
    inbox.zap_domain, inbox.maxmsgsize = b"loopwave", _MAX_MESSAGE_BYTES
    try:
        inbox.bind(f"tcp://{socket.gethostbyname(here.listen)}:{port}")
    except (OSError, zmq.ZMQError) as error:
        problem = f"cannot listen at {here.listen}:{port}: {error.strerror}".partition(" (addr")[0]
        raise RunError(f'host "{here.name}" {problem}') from None


def connect(outbox: Socket, network: Network, host: Host, port: int) -> None:
    outbox.curve_serverkey = outbox.curve_publickey = network.public
    outbox.curve_secretkey = network.secret
    outbox.connect(f"tcp://{host.address}:{port}")


def _authenticate(handler: Socket, public: bytes) -> None:
    """Answer ZeroMQ's authentication protocol, RFC 27, until the context ends."""
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    with suppress(zmq.ZMQError), handler:
        while True:
            version, request, *_, mechanism, key = handler.recv_multipart()
            known = mechanism == b"CURVE" and z85.encode(key) == public
            handler.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
