import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jig import WIMAX
from odd_blocks import Collect, Count, Iterate, Pass, Subtract

from loopwave.runtime import Flowgraph, InputError
from loopwave.runtime.planning.registry import users_module

LINK = f"""format = 1
connect = [
  "source -> encoder -> modulator -> channel -> demodulator -> decoder -> meter",
  "source -> meter.sent",
]
[vars]
ebn0_db = 1.5
matrix = "{WIMAX}"
[shared.code]
type = "ldpc"
matrix = "$matrix"
[blocks.source]
type = "random_bits"
length = "@code.k"
[blocks.encoder]
type = "encoder"
code = "@code"
[blocks.modulator]
type = "modulator"
[blocks.channel]
type = "awgn"
ebn0_db = "$ebn0_db"
[blocks.demodulator]
type = "demodulator"
[blocks.decoder]
type = "ldpc_decoder"
code = "@code"
[blocks.meter]
type = "error_meter"
"""


@pytest.fixture
def link(tmp_path):
    def write(text=LINK, encoding="utf-8"):
        path = tmp_path / "link.toml"
        path.write_bytes(text.encode(encoding, "surrogatepass"))
        return path

    return write


def test_python_builds_the_same_graph_as_the_file(link):
    graph = Flowgraph(variables={"level": 1.5})
    graph.share("code", "ldpc", matrix=WIMAX)
    graph.add("source", "random_bits", length="@code.k")
    graph.add("encoder", "encoder", code="@code")
    graph.add("modulator", "modulator")
    graph.add("channel", "awgn", ebn0_db="$level")
    graph.add("demodulator", "demodulator")
    graph.add("decoder", "ldpc_decoder", code="@code")
    graph.add("meter", "error_meter")
    graph.connect("source -> encoder -> modulator -> channel -> demodulator -> decoder -> meter")
    graph.connect("source -> meter.sent")
    built, loaded = graph.run(frames=500), Flowgraph.load(link()).run(frames=500)
    assert built["bit_errors"] == loaded["bit_errors"] > 0


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ('"awgn"', '"agwn"', 21, 'block "channel": no type "agwn"; did you mean "awgn"?'),
        ('ebn0_db = "$', 'snr = "$', 22, 'no parameter "snr"; did you mean "snr_db"?'),
        ('"$ebn0_db"', '"$ebno_db"', 22, 'no variable "ebno_db"; did you mean "ebn0_db"?'),
        ("-> channel", "-> chanel", 3, 'no block "chanel"; did you mean "channel"?'),
        ("meter.sent", "meter.snet", 4, 'no input "snet"; did you mean "sent"?'),
        ("meter.sent", "meter", 4, 'already feeds that input; did you mean "meter.sent"?'),
        ('  "source -> meter.sent",', "", 28, 'input "sent" is not connected; add "... ->'),
        ('"source -> meter.sent', '"encoder -> meter.sent', 28, '"sent" is bits[576]'),
        ('"source -> meter.sent', '"channel -> meter.sent', 4, 'sends real but "meter" takes bits'),
        (
            '"@code.k"',
            "100",
            15,
            "bits[100] but the code has k = 288; give the source length = 288",
        ),
        ('"@code.k"', '"@cod.k"', 14, 'no shared object "cod"; did you mean "code"?'),
        ('"@code.k"', '"@code.K"', 14, 'no number "K"; did you mean "k"?'),
        ('code = "@code"', 'code = "code"', 17, 'write "@NAME"'),
        ("= 1.5", '= "loud"', 22, 'ebn0_db = "loud": should be a valid number (from variable'),
        ("= 1.5", "= nan", 22, "ebn0_db = nan"),
        ("= 1.5", "= true", 22, "ebn0_db = true: should be a number"),
        ("= 1.5", "= 1,5", 7, "not valid TOML"),
        ('"$ebn0_db"', "$ebn0_db", 22, "text needs quotes"),
        ('"$ebn0_db"', '"$ebn0_db"\nsnr_db = 1', 20, "it has snr_db and ebn0_db"),
        ('type = "modulator"', 'type = "modulator"\nmodulation = "qam4"', 24, "same modulation"),
        ('type = "modulator"', 'type = "ldpc"', 19, "belongs in a [shared.NAME] table"),
        ('type = "modulator"', "", 18, "needs a table with type"),
        ('type = "modulator"', 'type = "nowhere:Block"', 19, 'no module "nowhere"'),
        ('"@code.k"', '"@code.k"\nbatch = 10_000_000', 12, "over the limit of 256 MiB"),
        ("[vars]", "[var]", 6, 'no section "var"; did you mean "vars"?'),
        ("format = 1", "format = 2", 1, "upgrade Loopwave"),
        ("wimax_576", "wimax_577", 9, "cannot read it"),
    ],
)
def test_a_mistake_is_named_with_its_line(link, old, new, line, message):
    assert old in LINK
    path = link(LINK.replace(old, new, 1))
    with pytest.raises(InputError, match=rf"link\.toml:{line}: .*{re.escape(message)}"):
        Flowgraph.load(path).check()


def test_an_unknown_variable_or_flowgraph_gets_a_suggestion(link):
    with pytest.raises(InputError, match='no variable "ebn0"; did you mean "ebn0_db"'):
        Flowgraph.load(link(), ebn0=1)
    with pytest.raises(InputError, match='no flowgraph "ldpc-link"; did you mean "ldpc_link"'):
        Flowgraph.load("ldpc-link")


def wired(*chains, **blocks):
    graph = Flowgraph()
    for name, kind in blocks.items():
        graph.add(name, kind)
    graph.connect(*chains)
    return graph


def test_a_loop_that_cannot_start_is_refused_with_its_blocks():
    graph = wired("source -> join -> way -> join.other", source=Count, join=Subtract, way=Pass)
    with pytest.raises(InputError, match="the loop join -> way -> join cannot start"):
        graph.check()


@pytest.mark.parametrize(
    ("chains", "message"),
    [
        (["source -> iterate -> way ~> iterate.feedback", "way -> sink"], "cannot be lossy"),
        (["source -> iterate -> sink", "source -> way -> iterate.feedback"], "must come from what"),
        (["source -> iterate -> way -> iterate.feedback"], '"sink": it is not connected'),
        (["source -> iterate -> iterate.feedback", "source -> way", "source -> sink"], "output"),
        (["source -> sink -> way"], '"sink" has no output'),
        (["source ->"], "an arrow between them"),
    ],
)
def test_bad_wiring_is_refused(chains, message):
    with pytest.raises(InputError, match=message):
        wired(*chains, source=Count, iterate=Iterate, way=Pass, sink=Collect).check()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(link, encoding):
    untidy = LINK.replace(" = ", "\t=\t").replace("\n", "\r\n\r\n")
    clean = Flowgraph.load(link())
    saved = Flowgraph.load(link(untidy, encoding))
    assert (saved.variables, saved._tables) == (clean.variables, clean._tables)


def test_paths_start_from_the_file_unless_the_variable_was_changed(link, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "code.qc").write_text("2 1 4\n0 1\n")
    (tmp_path / "elsewhere/code.qc").write_text("2 1 5\n0 1\n")
    path = link(LINK.replace(str(WIMAX), "code.qc"))
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert Flowgraph.load(path).run(frames=1)["bits"] == 4
    assert Flowgraph.load(path, matrix="code.qc").run(frames=1)["bits"] == 5


@pytest.mark.parametrize(
    "text",
    ["x = " + "[" * 5000 + "]" * 5000, "x = " + "[" * 20 + "]" * 20, "a" + ".a" * 100_000 + "=1"],
    ids=["very deep", "deep", "dotted"],
)
def test_deep_nesting_is_refused(link, text):
    with pytest.raises(InputError, match="nested deeper than the limit"):
        Flowgraph.load(link(text))


def test_a_huge_or_binary_file_is_refused(link):
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        Flowgraph.load(link("#" * (2 << 20)))
    with pytest.raises(InputError, match="binary file"):
        Flowgraph.load(link("\0\0\1\0" * 9))


VALUES = st.sampled_from(
    re.findall(
        r"\S+",
        r"""0 -1 1e400 true [] [[1]] {} {a=1} "" "$" "@" "@code." ":" "@code" "$matrix" "awgn"
        1979-05-27 99999999999999999999 "\u0000" "~x" """,
    )
)


@given(st.integers(0, LINK.count("\n") - 1), VALUES, st.integers(0, len(LINK)), st.text(max_size=2))
def test_any_damage_is_accepted_or_an_input_error(link, line, value, position, inserted):
    lines = LINK.split("\n")
    lines[line] = lines[line].partition("=")[0] + "= " + value
    for text in ("\n".join(lines), LINK[:position] + inserted + LINK[position + 1 :]):
        with suppress(InputError):
            Flowgraph.load(link(text)).check()


def test_two_folders_may_each_have_a_module_of_one_name(tmp_path):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "namesake.py").write_text(f"HOME = {name!r}")
        (tmp_path / name / "json.py").write_text("HOME = 'a stray file'")
    for name in ("first", "second", "first"):
        assert name == users_module("namesake", tmp_path / name).HOME
        assert users_module("json", tmp_path / name).loads("1") == 1
