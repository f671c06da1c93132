import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopwave.blocks.codes import LdpcCode
from loopwave.blocks.codes.ldpc.files import read_matrix
from loopwave.runtime import InputError

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
QC = "4 2 3\n0 1 -1 2\n-1 0 0 0\n"


def alist(matrix, padded=False):
    sides = [[(np.flatnonzero(row) + 1).tolist() for row in side] for side in (matrix.T, matrix)]
    most = [max(map(len, side)) for side in sides]
    lines = [matrix.shape[::-1], most, *([len(each) for each in side] for side in sides)]
    for side, width in zip(sides, most, strict=True):
        lines += [each + [0] * (width - len(each)) * padded for each in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "h.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@given(
    st.integers(0, 2**32),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["\n", "\r\n", "\r", " \n\n", " # note\n"]),
    st.sampled_from([" ", "\t", "   "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_an_alist_reads_back_in_any_form(saved, seed, padded, rows_first, newline, gap, encoding):
    matrix = (np.random.default_rng(seed).random((4, 9)) < 0.3).astype(np.uint8)
    text = alist(matrix.T if rows_first else matrix, padded)
    path = saved(text.replace(" ", gap).replace("\n", newline), encoding)
    np.testing.assert_array_equal(read_matrix(path)[0].dense(), matrix)


def test_a_qc_shift_moves_the_one_to_the_right_and_the_last_line_punctures(saved):
    code = LdpcCode.from_file(saved(QC + "0 1 1 1\n"))
    assert np.flatnonzero(code.parity_check()[0]).tolist() == [0, 4, 11]
    assert np.flatnonzero(code.parity_check()[2]).tolist() == [2, 3, 10]
    assert (code.k, code.n, code.sent_columns[0]) == (6, 9, 3)


def changed(text, number, line):
    lines = text.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: the file ends where the size"),
        (changed(alist(HAMMING), 5, "1 3"), "5: column 1 lists row 3, but that row (line 14)"),
        (changed(alist(HAMMING), 5, "1 9"), "5: column 1 lists row 9; they run from 1 to 3"),
        (changed(alist(HAMMING), 5, "1 1"), "5: column 1 lists the same row twice"),
        (changed(alist(HAMMING), 6, "1"), "6: column 2 lists 1 rows, but its degree is 2"),
        (changed(alist(HAMMING), 7, "2 x"), '7: "x" is not a whole number'),
        (changed(alist(HAMMING), 3, "2 2 2"), "3: expected 7 column degrees, found 3"),
        (alist(HAMMING)[:-8], "13: the file ends where the list of row 3 should follow"),
        (alist(HAMMING) + "1 2\n", "15: the matrix is complete, but the file goes on"),
        ("7 3 2 1\n0 1 1 0\n", "1: the first line should be"),
        ("900000000 5\n", "1: the matrix has 900,000,000 columns, and the limit is 131,072"),
        ("4 2 900000\n", "1: the matrix has 3,600,000 columns"),
        (changed(QC, 2, "0 1 2"), "2: row 1 has 3 shifts; the first line says 4"),
        (changed(QC, 3, "0 1 -2 0"), "3: a shift is 0 or more"),
        (QC + "0 2 1 1\n", "4: after the 2 rows"),
    ],
)
def test_a_broken_matrix_is_refused_with_its_line(saved, text, message):
    with pytest.raises(InputError, match=re.escape(f"h.txt:{message}")):
        LdpcCode.from_file(saved(text))


@given(
    st.sampled_from([alist(HAMMING), QC]),
    st.integers(0, 90),
    st.text("0123456789 -\n#x", max_size=3),
)
def test_any_damage_gives_a_working_code_or_an_input_error(saved, text, position, inserted):
    with suppress(InputError):
        code = LdpcCode.from_file(saved(text[:position] + inserted + text[position + 1 :]))
        assert code.encode(np.ones((1, code.k))).shape == (1, code.n)
