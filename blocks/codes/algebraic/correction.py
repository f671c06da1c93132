"""Encoding a cyclic code, and correcting errors and erasures by Berlekamp, Massey and Forney.

A word is uint16 symbols, the highest power first. The code's roots are b^j for `roots` consecutive
j from `first`, where b is x^`step`.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.ports import Array
from ...kernels.jit import inlined, kernel
from .field import Field


class Cyclic(NamedTuple):
    """`multiples[s]` is s times the generator, without its leading term. It has a row a symbol."""

    exp: Array
    log: Array
    order: int
    multiples: Array
    first: int
    step: int
    roots: int


def cyclic(
    field: Field, generator: Array, symbols: int, first: int, step: int, roots: int
) -> Cyclic:
    multiples = field.times(np.arange(symbols)[:, None], generator[1:])
    return Cyclic(field.exp, field.log, field.order, multiples, first % field.order, step, roots)


def with_parity(code: Cyclic, messages: Array) -> Array:
    """Codewords `[words, n]` for messages `[words, k]`."""
    words = np.pad(messages.astype(np.uint16), ((0, 0), (0, code.multiples.shape[1])))
    _divide_all(words, code.multiples)
    words[:, : messages.shape[1]] = messages
    return words


def correct(code: Cyclic, words: Array, erased: Array) -> Array:
    """Mend `words` in place. For each, the symbols changed, or -1 if it is beyond repair."""
    changed = np.empty(len(words), np.int32)
    rows = np.empty((6, code.roots + 2), np.int64)
    _algebraic_decoder(words, erased, code, np.empty(words.shape[1], np.uint16), rows, changed)
    return changed


@kernel
def _divide_all(words: Array, multiples: Array) -> None:
    for word in words:
        _divide(word, multiples)


@inlined
def _divide(word: Array, multiples: Array) -> None:
    """Leave the remainder at the word's end."""
    degree = multiples.shape[1]
    for position in range(len(word) - degree):
        row, rest = multiples[word[position]], word[position + 1 :]
        for index in range(degree):
            rest[index] ^= row[index]


@kernel
def _algebraic_decoder(
    words: Array, erased: Array, code: Cyclic, room: Array, rows: Array, changed: Array
) -> None:
    """Polynomials in `rows` have their lowest power first."""
    syndromes, locator, earlier, spare, places, values = (
        rows[0],
        rows[1],
        rows[2],
        rows[3],
        rows[4],
        rows[5],
    )
    for index in range(len(words)):
        word = words[index]
        changed[index] = 0
        erasures = _erasure_locator(code, erased[index], locator)
        if erasures > code.roots:
            changed[index] = -1
        elif _syndromes(code, word, room, syndromes):
            degree = _berlekamp_massey(code, syndromes, erasures, locator, earlier, spare)
            found = 2 * degree - erasures <= code.roots and (
                _chien(code, locator, degree, len(word), places) == degree
            )
            if found and _forney(code, syndromes, locator, degree, places, spare, values):
                for error in range(degree):
                    word[len(word) - 1 - places[error]] ^= values[error]
                    changed[index] += values[error] != 0
            else:
                changed[index] = -1


@inlined
def _times(code: Cyclic, a: int, b: int) -> int:
    return int(code.exp[code.log[np.uint64(a)] + code.log[np.uint64(b)]])


@inlined
def _value_at(code: Cyclic, polynomial: Array, terms: int, stride: int, exponent: int) -> int:
    """Of every `stride`-th coefficient from the first, as a polynomial in x^`exponent`."""
    total, power = 0, np.uint64(0)
    up, down = np.uint64(exponent), np.uint64(exponent - code.order)
    for term in range(0, terms, stride):
        total ^= code.exp[code.log[np.uint64(polynomial[term])] + power]
        # Modulo the order: a sum below zero wraps to a huge one.
        power = min(power + up, power + down)
    return total


@inlined
def _syndromes(code: Cyclic, word: Array, room: Array, syndromes: Array) -> bool:
    """False for a codeword."""
    for position in range(len(word)):
        room[position] = word[position]
    _divide(room, code.multiples)
    remainder, faulty = room[::-1][: code.multiples.shape[1]], False
    for symbol in remainder:
        faulty |= symbol != 0
    for root in range(code.roots if faulty else 0):
        exponent = (code.first + root) * code.step % code.order
        syndromes[root] = _value_at(code, remainder, len(remainder), 1, exponent)
    return faulty


@inlined
def _erasure_locator(code: Cyclic, erased: Array, locator: Array) -> int:
    for term in range(len(locator)):
        locator[term] = term == 0
    count = 0
    for position in range(len(erased)):
        if erased[position]:
            count += 1
            place = code.exp[(len(erased) - 1 - position) * code.step % code.order]
            for term in range(min(count, code.roots), 0, -1):
                locator[term] ^= _times(code, locator[term - 1], place)
    return count


@inlined
def _berlekamp_massey(
    code: Cyclic, syndromes: Array, erasures: int, locator: Array, earlier: Array, spare: Array
) -> int:
    """Grow the erasures' locator into that of all faults, and return its degree."""
    for term in range(len(locator)):
        earlier[term] = locator[term]
    degree, earlier_degree, shift, earlier_miss = erasures, erasures, 1, 1
    for step in range(erasures, code.roots):
        miss = 0
        for term in range(degree + 1):
            miss ^= _times(code, locator[term], syndromes[step - term])
        if miss:
            factor = code.exp[code.log[miss] + code.order - code.log[earlier_miss]]
            for term in range(degree + 1):
                spare[term] = locator[term]
            for term in range(min(earlier_degree, code.roots - shift) + 1):
                locator[term + shift] ^= _times(code, factor, earlier[term])
            if 2 * degree <= step + erasures:
                for term in range(degree + 1):
                    earlier[term] = spare[term]
                earlier_degree, degree = degree, step + 1 + erasures - degree
                shift, earlier_miss = 0, miss
        shift += 1
    return degree


@inlined
def _chien(code: Cyclic, locator: Array, degree: int, length: int, places: Array) -> int:
    """The powers at which the locator has roots, and how many there are."""
    found, inverse, step = 0, code.order, code.step % code.order
    for place in range(length):
        if not _value_at(code, locator, degree + 1, 1, inverse):
            places[found] = place
            if (found := found + 1) == degree:
                break
        inverse += code.order - step if inverse <= step else -step
    return found


@inlined
def _forney(
    code: Cyclic,
    syndromes: Array,
    locator: Array,
    degree: int,
    places: Array,
    evaluator: Array,
    values: Array,
) -> bool:
    """Each fault's value. False if one is no symbol of the code, as a binary code may find."""
    for term in range(degree):
        evaluator[term] = 0
        for low in range(term + 1):
            evaluator[term] ^= _times(code, locator[low], syndromes[term - low])
    for error in range(degree):
        exponent = places[error] * code.step % code.order
        top = _value_at(code, evaluator, degree, 1, code.order - exponent)
        slope = _value_at(code, locator[1:], degree, 2, 2 * (code.order - exponent) % code.order)
        power = exponent * (code.order + 1 - code.first) + code.order - np.int64(code.log[slope])
        values[error] = _times(code, top, code.exp[power % code.order])
        if not slope or values[error] >= len(code.multiples):
            return False
    return degree > 0
