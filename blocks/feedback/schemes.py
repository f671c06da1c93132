"""The feedback codes that a flowgraph can name."""

import copy
import logging
from pathlib import Path
from typing import Literal

from ...runtime import Shared, parameter
from ...runtime.errors import unknown
from ...runtime.parameters import Files, ParameterError, choices
from ..codes import ConvolutionalCode, ConvolutionalDecoder, Decoder, TurboCode, TurboDecoder
from .adaptive.code import Adaptive, bits_in_a_word, is_adaptive
from .advice import other_ways
from .chunked import Chunked
from .code import FeedbackCode
from .designed.concatenated import Concatenated
from .designed.linear import ChanceLove, LinearFeedbackCode, SchalkwijkKailath
from .designed.modulo_sk import ModuloSk
from .designed.posterior_matching import DOUBT, MAX_BITS, MIN_DOUBT, PosteriorMatching
from .ends import Channel
from .learned.models import Conditions, Family, named_model, nearest_model, shipped_models
from .no_feedback import NoFeedback
from .own_code import ClassName, own_code

log = logging.getLogger("loopwave")

Linear = Literal["chance_love", "schalkwijk_kailath", "tbcc_chance_love", "turbo_chance_love"]
Designed = Literal["modulo_sk", "posterior_matching", "no_feedback"]
Learned = Literal["adaptive"]
SCHEME_NAMES = (*choices(Linear), *choices(Designed), *choices(Learned), *choices(Family))


class SharedFeedbackCode(Shared, type_name="feedback_code"):
    """A feedback code, designed for the given forward and feedback noise.

    `tbcc_chance_love` has the tail-biting code (133, 171) outside, and `turbo_chance_love` the
    turbo code with 10 iterations. Both send 4-PAM unless `pam_bits` says otherwise. A learned
    code sends a `k` larger than its own in chunks, and so does `posterior_matching` above 12 bits.
    Words of that code and of `adaptive` end early.

    Usage: scheme = "compact", snr_db = 1.0, feedback_noise_var = 0.01
    """

    scheme: Linear | Designed | Learned | Family | Path | FeedbackCode = parameter(
        "A scheme, a family of models, a shipped model, a file, or module:Class."
    )
    weights: Path | None = parameter(
        "For module:Class; by default, Class.safetensors beside the module.", default=None
    )
    k: int | None = parameter(
        "Bits in a message: 6, or 300 with turbo.", default=None, ge=1, le=1 << 16
    )
    n: int | None = parameter(
        "Real channel uses; by default about 3 k. Where words end early, the most.",
        default=None,
        ge=1,
        le=1 << 20,
    )
    snr_db: float = parameter("The forward SNR to design for.", ge=-100)
    feedback_noise_var: float = parameter(
        "The feedback noise to design for.", default=0.0, ge=0, le=1e10
    )
    pam_bits: int | None = parameter(
        "Bits in a PAM symbol; by default, the best.", default=None, ge=1
    )

    feedback_delay: int = parameter("The delay to choose a model for.", default=0, ge=0)
    k_factor: float | None = parameter(
        "The Rician fading to choose a model for.", default=None, ge=0
    )
    power: Literal["unit", "frozen"] = parameter(
        "Keep a mean power of 1 on any channel, or keep the statistics of the design.",
        default="unit",
    )

    peak_limit_db: float | None = parameter(
        "Clip each symbol at this power over the mean; by default, as the model was trained.",
        default=None,
        ge=1,
        le=60,
    )

    doubt: float | None = parameter(
        "Where words end early, the chance of error at which each does; by default 1e-4, or for "
        "adaptive the one that takes 18 uses at 0 dB.",
        default=None,
        ge=MIN_DOUBT,
        lt=0.5,
    )

    def files_used(self) -> Files:
        named = self._class_name()
        return Files(super().files_used().read + (named.files() if named else []), [])

    def _class_name(self) -> ClassName | None:
        return ClassName.of(self.scheme) if isinstance(self.scheme, Path) else None

    def locate_file(self, path: Path) -> Path:
        return path if path.is_file() else shipped_models().get(path.name, path)

    def build(self) -> FeedbackCode:
        code = self._code()
        code.keeps_power = code.keeps_power and self.power == "unit"
        code.peak_limit_db = self.peak_limit_db or code.peak_limit_db
        code.stated_channel = Channel(self.snr_db, self.feedback_noise_var, self.feedback_delay)
        return code

    def _code(self) -> FeedbackCode:
        if isinstance(self.scheme, FeedbackCode):
            if self.doubt and self.scheme.ends_early:
                log.warning("doubt = %g has no effect on a code that is already built", self.doubt)
            return self._sized(copy.copy(self.scheme))
        if named := self._class_name():
            return self._sized(own_code(named, self.weights, self.parameter_values()))
        if is_adaptive(self.scheme):
            return self._adaptive(self.scheme)
        if isinstance(self.scheme, Path) or self.scheme in choices(Family):
            return self._sized(self._learned(self.scheme))
        if self.scheme == "turbo_chance_love":
            return self._concatenated(TurboDecoder(TurboCode(self.k or 300), iterations=10))
        k = self.k or 6
        if self.scheme == "posterior_matching":
            return self._posterior_matching(k)
        if self.scheme == "no_feedback":
            return NoFeedback(k, self.n or 3 * k, snr_db=min(self.snr_db, 100))
        if self.scheme == "tbcc_chance_love":
            outer = ConvolutionalCode(k, (133, 171), termination="tail_biting")
            return self._concatenated(ConvolutionalDecoder(outer))
        if self.scheme == "modulo_sk":
            noise = {"snr_db": min(self.snr_db, 100), "feedback_noise_var": self.feedback_noise_var}
            return ModuloSk(k, self.n or 3 * k, pam_bits=self.pam_bits, **noise)
        return self._linear(k, self.n or 3 * k, self.pam_bits)

    def _learned(self, scheme: str | Path) -> FeedbackCode:
        self._refuse_pam_bits()
        channel = self._conditions()
        if isinstance(scheme, str):
            return nearest_model(scheme, channel, self.k, self.n)
        if not (scheme.suffix or scheme.exists()):
            raise ParameterError("scheme", unknown("scheme or file", scheme.name, SCHEME_NAMES))
        return named_model(scheme, channel)

    def _refuse_pam_bits(self) -> None:
        if self.pam_bits:
            raise ParameterError("pam_bits", "a learned code has no PAM symbols; unset pam_bits")

    def _adaptive(self, model: str | Path) -> FeedbackCode:
        self._refuse_pam_bits()
        word_bits = bits_in_a_word(model)
        if (k := self.k or word_bits) < word_bits:
            raise ParameterError(
                "k",
                f"the model sends {word_bits} bits or more; leave k unset, or --set "
                "code=posterior_matching",
            )
        code = Adaptive(
            model,
            self._uses_of_a_chunk(-(-k // word_bits)),
            snr_db=min(self.snr_db, 100),
            feedback_noise_var=self.feedback_noise_var,
            doubt=self.doubt,
            k_factor=self.k_factor,
        )
        return code if k == word_bits else Chunked(code, k)

    def _uses_of_a_chunk(self, chunks: int) -> int | None:
        if self.n and self.n % chunks:
            nearest = self.n + -self.n % chunks
            raise ParameterError(
                "n", f"n should be a multiple of the {chunks} chunks; try n = {nearest}"
            )
        return self.n and self.n // chunks

    def _posterior_matching(self, k: int) -> FeedbackCode:
        chunks = -(-k // MAX_BITS)
        code = PosteriorMatching(
            -(-k // chunks),
            self._uses_of_a_chunk(chunks),
            snr_db=min(self.snr_db, 100),
            feedback_noise_var=self.feedback_noise_var,
            doubt=self.doubt or DOUBT,
            fades=self.k_factor is not None,
        )
        return code if chunks == 1 else Chunked(code, k)

    def _conditions(self) -> Conditions:
        return Conditions(*(getattr(self, name) for name in Conditions._fields))

    def _sized(self, model: FeedbackCode) -> FeedbackCode:
        code = model if (self.k or 0) <= model.k else Chunked(model, self.k or model.k)
        if self.k not in (None, code.k) or self.n not in (None, code.n):
            k = self.k or model.k
            ways = [f"leave {'n' if self.k in (None, code.k) else 'k and n'} unset"]
            ways += other_ways(k, self.n or 3 * k, self._conditions())
            raise ValueError(
                f"the model sends {code.k} bits in n = {code.n} uses; {'; or '.join(ways)}"
            )
        return code

    def _linear(self, k: int, n: int, pam_bits: int | None) -> LinearFeedbackCode:
        scheme = SchalkwijkKailath if self.scheme == "schalkwijk_kailath" else ChanceLove
        noise = self.feedback_noise_var
        return scheme(
            k, n, snr_db=min(self.snr_db, 100), feedback_noise_var=noise, pam_bits=pam_bits
        )

    def _concatenated(self, outer: Decoder) -> Concatenated:
        k, pam_bits = outer.code.k, self.pam_bits or 2
        symbols, spare = divmod(outer.code.n, pam_bits)
        if spare or pam_bits > 8:
            raise ValueError(
                f"pam_bits should be at most 8 and divide the outer code's {outer.code.n} bits; "
                "try pam_bits = 1"
            )
        nearest = symbols * max(1, round((self.n or 3 * k) / symbols))
        if self.n not in (None, nearest):
            raise ValueError(
                f"n should be a multiple of the {symbols} PAM symbols; try n = {nearest}"
            )
        return Concatenated(outer, self._linear(outer.code.n, nearest, pam_bits))
