"""A clear refusal where torch, which is optional, is missing."""

from importlib.util import find_spec

from ...runtime.errors import InputError


def need_torch(what: str) -> None:
    if not find_spec("torch"):
        raise InputError(f'{what} needs torch: pip install ".[train]"')
