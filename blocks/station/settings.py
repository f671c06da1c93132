"""The parameters that several kinds of station share."""

from pathlib import Path
from typing import Literal

from ...runtime import parameter
from ...runtime.parameters import Configurable
from ..feedback.learned.models import Family, shipped_models
from ..feedback.own_code import ClassName
from ..feedback.schemes import Designed, Learned, Linear
from ..link.greetings import MAX_FRAME_BITS, MAX_TURNAROUND, MIN_FRAME_BITS, Terms
from ..link.link import Options

AnyCode = Literal["auto", "harq"] | Designed | Linear | Learned | Family | Path


class Patience(Configurable):
    """How long a station waits, by the air's clock."""

    wait: float = parameter("Seconds to wait for the other station.", default=600.0, gt=0)
    timeout: float = parameter("Seconds of its silence that end the run.", default=600.0, gt=0)

    def options(self, duplex: str, turnaround: float) -> Options:
        """For a station whose radio takes `turnaround` samples to turn."""
        is_half = duplex == "half"
        terms = Terms(
            half_duplex=is_half, turnaround=min(round(turnaround), MAX_TURNAROUND) * is_half
        )
        return Options(terms=terms, wait=self.wait, timeout=self.timeout)


class Coding(Configurable):
    """How a file is sent."""

    code: AnyCode = parameter("auto, harq, or any scheme of a feedback_code.", default="auto")
    frame_bits: int = parameter(
        "Bits in a frame; auto chooses its own.", default=1536, ge=MIN_FRAME_BITS, le=MAX_FRAME_BITS
    )
    peak_limit_db: float | None = parameter(
        "Clip a feedback code's symbols at this power over the mean.", default=None, ge=1, le=60
    )
    batch: int = parameter("The most frames in a burst.", default=1024, ge=1, le=1024)
    max_attempts: int = parameter("Give up when one frame has failed so often.", default=200, ge=1)

    def with_coding(self, options: Options) -> Options:
        peak_limit_db = self.peak_limit_db and round(self.peak_limit_db, 2)
        terms = options.terms._replace(
            code=Path(self.code).name, frame_bits=self.frame_bits, peak_limit_db=peak_limit_db
        )
        limits = {"batch": self.batch, "max_attempts": self.max_attempts}
        return options._replace(code=self.code, terms=terms, **limits)


def located(path: Path, code: str | Path | None) -> Path:
    """A path that names the `code`, and no file, may be a shipped model."""
    names_the_code = path.name == Path(code or "").name
    return shipped_models().get(path.name, path) if names_the_code and not path.exists() else path


def files_of(code: str | Path | None) -> list[Path]:
    return [code] if isinstance(code, Path) and not ClassName.of(code) else []
