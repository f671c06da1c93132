import csv
import re

import pytest
from jig import loopwave

from loopwave.tools.reproduce.command import SYSTEMS, reproduce


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_paper_gets_a_page_with_its_tables_and_plots(name, tmp_path):
    reproduce(name, tmp_path, effort=0.002, seed=1)
    page = (tmp_path / f"{name}.md").read_text()
    pictures = re.findall(r"!\[.*\]\((.*)\)", page)
    assert pictures and all((tmp_path / each).stat().st_size > 5000 for each in pictures)
    tables = [list(csv.reader(path.read_text().splitlines())) for path in tmp_path.glob("*.csv")]
    assert len(tables) == page.count("\n| --- |") > 0
    for header, *rows in tables:
        assert rows and all(len(row) == len(header) for row in rows)
        assert all(f"| {' | '.join(row)} |" in page for row in rows)


def test_bad_input_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    for arguments, words in (
        (["blind_recover"], 'did you mean "blind_recovery"'),
        (["--out", tmp_path / "file"], "cannot make this folder"),
    ):
        done = loopwave("reproduce", *arguments, cwd=tmp_path)
        assert (done.returncode, words in done.stderr) == (2, True)
