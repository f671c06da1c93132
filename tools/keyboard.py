"""Changes that are typed at the terminal during a run."""

import os
import re
import select
import termios
import tty
from contextlib import suppress
from typing import Any

from ..runtime import Control, InputError
from .arguments import like
from .terminal import printable


class Keyboard:
    """Takes lines such as `snr_db=3`, key by key, if this is the terminal's foreground job."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._saved: Any = None
        self._typed = self._refusal = ""

    def prompt(self, live: dict[str, Any]) -> str:
        """Act on the keys pressed so far, and return the lines to show."""
        if not live or not _in_foreground():
            return ""
        self._saved = self._saved or termios.tcgetattr(0)
        tty.setcbreak(0, termios.TCSANOW)
        if select.select([0], [], [], 0)[0]:
            keys = os.read(0, 1024).decode(errors="ignore")
            for key in re.sub(r"\x1b[\[O][0-9;]*.", "", keys):
                self._press(key, live)
        values = "  ".join(f"{name}={str(value).lower()}" for name, value in live.items())
        lines = (f"Type a change and Enter: {values}", f"> {self._typed}_", self._refusal)
        return "\n".join(map(printable, lines))

    def close(self) -> None:
        if self._saved and _in_foreground():
            termios.tcsetattr(0, termios.TCSAFLUSH, self._saved)

    def _press(self, key: str, live: dict[str, Any]) -> None:
        if key in "\r\n":
            settings = re.findall(r"(\w+)\s*=\s*([^\s,]+)", self._typed)
            self._typed = ""
            self._refusal = ""
            try:
                self._control.change(
                    **{name: like(live.get(name), text) for name, text in settings}
                )
            except InputError as error:
                self._refusal = str(error)
        elif key in "\b\x7f":
            self._typed = self._typed[:-1]
        elif key.isprintable():
            self._typed += key


def _in_foreground() -> bool:
    with suppress(OSError):
        return os.tcgetpgrp(0) == os.getpgrp()
    return False
