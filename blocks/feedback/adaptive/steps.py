"""One round of the adaptive code, written once for numpy arrays and for torch tensors.

Bayes's rule does the bookkeeping over all the messages, and four small networks set its terms.

- The transmitter holds a `View`: its idea of the receiver's odds, and each message's next symbol.
  `plan` chooses those symbols, and `read` takes in an answer.
- The receiver holds a `Belief`, and the view of a transmitter that got every answer without noise.
  `listen` takes in a sample, and `answer` chooses what to send back.

Every array has one row for each word.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

# A numpy array or a torch tensor, of float32.
Values = Any
Rows = TypeVar("Rows", bound=tuple[Values, ...])

PEAK_DB = 6.0
PEAK = 10 ** (PEAK_DB / 20)
# A model keeps its default doubt at so many return SNRs, evenly over their range.
DOUBT_POINTS, MIN_DOUBT = 6, 1e-12
# The correlation of a slow fade from round to round.
FADE_KEPT = 0.9995
# The codebook repeats after this many rounds.
PERIOD = 126
# The transmitter falls silent at the first of these log-odds that the receiver has ended, and stops
# listening at the second. In between, the answers may yet show that the word goes on.
SILENT, GONE = 2.5, 16.0

_SUMMARY = 17
# Each network's inputs and outputs.
NETWORKS = {
    "plan": (_SUMMARY, 16),
    "read": (_SUMMARY + 11, 8),
    "listen": (_SUMMARY + 5, 25),
    "answer": (_SUMMARY + 12, 4),
}
# No message is ever ruled out, so that either end can change its mind.
_LEAST_LOG_CHANCE, _LEAST_CHANCE, _LEAST_EXPONENT = -18.0, 1e-16, -30.0
# A lost value counts as one with the largest of these noise variances.
_NOISE_VARS, _RETURN_NOISE_VARS = (0.03, 1e6), (1e-3, 1e6)


class Library(Protocol):
    """The functions that numpy and torch do not both have as methods."""

    exp: Any
    log: Any
    tanh: Any
    amax: Any
    where: Any
    stack: Any
    concatenate: Any
    logaddexp: Any
    ones_like: Any
    sigmoid: Any
    silu: Any


class Told(NamedTuple):
    """What both ends know of the mean channel. `features` is `[words, 4]`, and the rest columns."""

    features: Values
    noise_var: Values
    return_noise_var: Values
    doubt: Values


class Reading(NamedTuple):
    """A score for each message, and the last answer, two measures of its clarity, and the age."""

    scores: Values
    memory: Values


class View(NamedTuple):
    """`log_chances`, `chances`, `symbols` and `leading` are `[words, messages]`.

    `leading` is near 1 for the messages that lead, and near 0 for the rest. `expected` describes
    the next answer, and `summary` is what every network is told of the view.
    """

    log_chances: Values
    chances: Values
    symbols: Values
    leading: Values
    expected: Values
    summary: Values
    age: Values


class Belief(NamedTuple):
    """Each message's chance `[words, messages]`, with a transmitter in step and with one astray."""

    in_step: Values
    astray: Values


def rows(arrays: Rows, which: Values) -> Rows:
    """Some words' part of any tuple in this module."""
    return type(arrays)(*(each[which] for each in arrays))


class Steps:
    """`weights` has each network's layers, and the `codebook` of signs, `[PERIOD, messages]`."""

    def __init__(self, library: Library, weights: Mapping[str, Values]) -> None:
        self._xp, self._weights, self._codebook = library, weights, weights["codebook"]
        self._k = self._codebook.shape[1].bit_length() - 1

    def told(self, snr_db: Values, return_snr_db: Values, doubt: Values, scattered: Values) -> Told:
        """From columns `[words, 1]`. `scattered` is the share of the power that fades."""
        features = [snr_db / 5, return_snr_db / 10 - 1.5, self._xp.log(doubt) / 8 + 1.2, scattered]
        noise_var = (10 ** (-snr_db / 10)).clip(0.3, None)
        return Told(self._joined(features), noise_var, 10 ** (-return_snr_db / 10), doubt)

    def start(self, told: Told) -> tuple[Reading, Belief]:
        ones = self._xp.ones_like(told.doubt)
        even = ones * abs(self._codebook[0]) / self._codebook.shape[1]
        return Reading(0 * even, self._joined([0 * ones, ones, ones, 0 * ones])), Belief(
            even, 0 * even
        )

    def plan(self, round_: int, reading: Reading, told: Told) -> View:
        """The view for a round. A word may begin at any round of the codebook."""
        scores, heard, age = reading.scores, reading.memory[:, :3], reading.memory[:, 3:]
        xp, signs = self._xp, self._signs(round_)
        scores = (scores - xp.amax(scores, axis=1, keepdims=True)).clip(_LEAST_LOG_CHANCE, None)
        odds = xp.exp(scores)
        top = 1 / _total(odds)
        chances = odds * top
        focus = _total(chances * chances)
        means = chances @ xp.stack([signs, self._signs(round_ + 1)], axis=1)
        mean = means[:, :1]
        sureness = -xp.log(1.00001 - top) / 6
        clock = [xp.exp(age / -8), (self._k - age).clip(0, 1)]
        state = [focus, top, sureness, means, xp.tanh(means * focus**-0.5), mean * mean]
        summary = self._joined([heard, *state, *clock, told.features])
        out = self._network("plan", [summary])
        steepness, edge, *terms = _columns(out[:, :11])
        leading = xp.sigmoid(scores * xp.exp(steepness.clip(-3, 3)) + (2 + 2 * edge))
        # Untrained, a leading message sends its own sign, and the others the opposite of the mean.
        last, half, against = heard[:, :1], 0.55 * focus, 1.2 * focus
        own = (0.55 - half + terms[0]) + (half + terms[1]) * leading + terms[2] * chances
        shared = mean * (terms[3] - against) + last * terms[4]
        shared = shared + (mean * (terms[5] + against) + last * terms[6]) * leading
        shared = shared + (mean * terms[7] + last * terms[8]) * chances
        symbols = PEAK * xp.tanh(own * signs + shared)
        return View(scores, chances, symbols, leading, out[:, 11:], summary, age)

    def read(
        self, round_: int, view: View, answer: Values, noise_var: Values, told: Told
    ) -> Reading:
        """What the transmitter makes of an answer. One that was lost has an infinite variance."""
        xp, signs, next_signs = self._xp, self._signs(round_), self._signs(round_ + 1)
        trust = 1 / (1 + noise_var)
        answer, clarity = (answer * trust).clip(-3, 3), 1 / (1 + 10 * noise_var)
        mean = _total(view.chances * view.symbols)
        centred = view.symbols - mean
        weighted = view.chances * centred
        spread, link = (_total(weighted * centred) + 0.01) ** 0.5, weighted @ next_signs[:, None]
        usual_clarity, focus = view.summary[:, 2:3], view.summary[:, 3:4]
        agreement = answer * view.summary[:, 9:10]
        heard = [answer, abs(answer), agreement, answer * mean, agreement * mean, answer * link]
        out = self._network("read", [view.summary, mean, spread, link, *heard, trust, clarity])
        kept, *terms = _columns(out)
        # Untrained, the answer is an echo at first, and later the leading message's next sign.
        echo = answer * (1 + told.noise_var) ** 0.5 * (1 - focus + terms[0])
        slope = (echo + trust * (terms[1] + mean * terms[2])) / told.noise_var
        curve = trust * (0.5 - 0.5 * focus + terms[3]) / told.noise_var
        ahead = 2 * (answer * (focus + terms[4]) + trust * terms[5])
        scores = view.log_chances * (2 * xp.sigmoid(kept)) + centred * (slope - curve * centred)
        scores = scores + ahead * next_signs + trust * terms[6] * signs
        usual_clarity = 0.7 * usual_clarity + 0.3 * clarity
        return Reading(scores, self._joined([answer, clarity, usual_clarity, view.age + 1]))

    def ending(self, before: Values, view: View, answer: Values, noise_var: Values) -> Values:
        """The transmitter's log-odds that the receiver has ended, which it shows by silence."""
        xp, noise_var = self._xp, noise_var.clip(*_RETURN_NOISE_VARS)
        hazard, size, lean, width, other_width = _columns(view.expected)
        prior = xp.logaddexp(before, 4 * hazard + 4 * view.summary[:, 5:6] - 6)
        # A word that goes on has an answer near plus or minus this size.
        size, lean = 0.4 + 1.6 * xp.sigmoid(size), 4 * lean * view.summary[:, 9:10]
        going = []
        for side in (1, -1):
            variance = noise_var + xp.sigmoid(2 * width + side * other_width * lean - 1)
            fit = (answer - side * size) ** 2 / variance + xp.log(variance)
            going.append(xp.log(xp.sigmoid(side * lean) + 1e-4) - fit / 2)
        silence = -(answer * answer / noise_var + xp.log(noise_var)) / 2
        return (prior + silence - xp.logaddexp(*going)).clip(-30, 30)

    def listen(
        self, round_: int, belief: Belief, view: View, sample: Values, noise_var: Values, told: Told
    ) -> Belief:
        """Bayes's rule, allowing for what noise in the answers does to the transmitter."""
        xp, signs = self._xp, self._signs(round_)
        noise_var, chances = noise_var.clip(*_NOISE_VARS), belief.in_step + belief.astray
        state = [*self._sureness(chances), _total(belief.astray), _total(chances * view.leading)]
        out = self._network("listen", [view.summary, *state, 1 / (1 + noise_var)])
        symbols, leading = view.symbols, view.leading
        ones = xp.ones_like(symbols)
        shapes = [ones, leading, leading * (1 - leading), symbols, ones * signs, symbols * signs]
        shapes.append(symbols * symbols)
        terms = out[:, 4:].reshape(-1, 3, len(shapes)) @ xp.stack(shapes, axis=1)
        returning, size, offset, width = _columns(out[:, :4])
        roughness = xp.log(told.return_noise_var + 0.003)
        straying = belief.in_step * xp.sigmoid((2 * terms[:, 2] + (roughness - 2)).clip(-20, 20))
        moved = straying - belief.astray * xp.sigmoid(2 * returning - 1)
        blur = xp.exp((terms[:, 1] + roughness).clip(-8, 2))
        in_step = self._likelihood(sample - symbols - terms[:, 0], blur, noise_var)
        # A transmitter that has lost track sends little more than its own signs.
        blur = 0.1 + 3 * xp.sigmoid(width - 1)
        astray = self._likelihood(sample - offset - (0.8 + size) * signs, blur, noise_var)
        in_step, astray = in_step * (belief.in_step - moved), astray * (belief.astray + moved)
        scale = 1 / _total(in_step + astray)
        return Belief(in_step * scale + _LEAST_CHANCE, astray * scale + _LEAST_CHANCE)

    def answer(
        self, round_: int, belief: Belief, view: View, sample: Values, noise_var: Values, told: Told
    ) -> Values:
        """A mix of the sample's surprise, what the view lacks, and the next sign expected."""
        xp, chances = self._xp, belief.in_step + belief.astray
        mean, (top, sureness) = _total(view.chances * view.symbols), self._sureness(chances)
        share = (1 + told.noise_var) / (1 + noise_var)
        surprise = ((sample - mean) * share * (1 + told.noise_var) ** -0.5).clip(-4, 4)
        lack = _total(chances * view.symbols) - mean
        ahead = chances @ self._signs(round_ + 1)[:, None] * _total(chances * chances) ** -0.5
        ahead, focus = xp.tanh(1.5 * ahead), view.summary[:, 3:4]
        state = [top, sureness, _total(belief.astray), _total(chances * view.leading), share, mean]
        news = [surprise, lack, ahead, surprise * mean, lack * mean, ahead * view.summary[:, 9:10]]
        terms = _columns(self._network("answer", [view.summary, *state, *news]))
        mix = surprise * (0.6 - 0.6 * focus + terms[0]) + lack * terms[1] + terms[2]
        return PEAK * xp.tanh(mix + ahead * (0.8 * focus + terms[3]))

    def doubt(self, chances: Values) -> Values:
        """The chance of all but the likeliest message, exact even where it is tiny."""
        top = self._xp.amax(chances, axis=1, keepdims=True)
        return self._xp.where(top > 0.6, _total(chances * (chances < 0.5)), 1 - top)

    def _sureness(self, chances: Values) -> tuple[Values, Values]:
        doubt = self.doubt(chances)
        return 1 - doubt, -self._xp.log(doubt) / 6

    def _likelihood(self, miss: Values, blur: Values, noise_var: Values) -> Values:
        precision = 1 / (noise_var + blur)
        exponent = (miss * miss * precision * -0.5).clip(_LEAST_EXPONENT, None)
        return self._xp.exp(exponent) * precision**0.5

    def _signs(self, round_: int) -> Values:
        return self._codebook[round_ % PERIOD]

    def _joined(self, columns: list[Values]) -> Values:
        return self._xp.concatenate(columns, axis=1)

    def _network(self, name: str, inputs: list[Values]) -> Values:
        values = self._joined(inputs)
        for layer in range(3):
            weight, bias = (self._weights[f"{name}.{layer}.{part}"] for part in ("weight", "bias"))
            values = (self._xp.silu(values) if layer else values) @ weight.T + bias
        return values


def _total(values: Values) -> Values:
    return values.sum(axis=1, keepdims=True)


def _columns(values: Values) -> list[Values]:
    return list(values.T[:, :, None])
