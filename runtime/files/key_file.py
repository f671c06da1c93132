"""The CURVE key that the hosts of a flowgraph share, as a file."""

import json
import os
from contextlib import suppress
from pathlib import Path

import zmq

from ..errors import InputError, other_format
from .json_file import read_json

FORMAT = 1


def write_key(path: Path) -> None:
    """A new key, in a file that only its owner can read. An old one is never replaced."""
    public, secret = (half.decode() for half in zmq.curve_keypair())
    created = False
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            created = True
            json.dump({"format": FORMAT, "public": public, "secret": secret}, file, indent=1)
    except FileExistsError:
        raise InputError(f"{path} exists; choose another output, or remove it") from None
    except OSError as error:
        if created:
            path.unlink(missing_ok=True)
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_key(path: Path) -> tuple[bytes, bytes]:
    """The public half and the secret one."""
    document = read_json(path, 1 << 20, "a key")
    if problem := other_format(document.get("format", FORMAT), FORMAT):
        raise InputError(f"{path}: {problem}")
    with suppress(KeyError, AttributeError, ValueError, zmq.ZMQError):
        public, secret = document["public"].encode(), document["secret"].encode()
        if len(secret) == 40 and zmq.curve_public(secret) == public:
            return public, secret
    raise InputError(f"{path}: this is not a whole key; make one with loopwave keys, and copy it")
