"""Where the hosts of a flowgraph are."""

import re
from typing import Any, NamedTuple

from ..errors import quote, unknown
from ..files.toml_file import Origin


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


class Network(NamedTuple):
    """The host whose part is run, and the two halves of the key that all hosts share."""

    here: Host
    public: bytes
    secret: bytes
