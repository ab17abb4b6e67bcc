"""A cell over the limit is an error with its line in CSV and TSV, and is read in the other text formats."""

import csv

import pytest

import lakechase
from chaseplan.errors import InputError
from lakechase.sources.formats.csv import dialect
from support import rows

QUERY = lakechase.Dlgp("[q] ?(length(V)) :- t(_,V).")


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(dialect, "MAX_CELL_CHARACTERS", 1000)
    before = csv.field_size_limit(1000)
    yield
    csv.field_size_limit(before)


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("line", [1, 2, 3, 500])
@pytest.mark.parametrize(("name", "delimiter"), [("t.csv", ","), ("t.csv", ";"), ("t.tsv", "\t")])
def test_the_error_names_the_limit_and_the_line(tmp_path, low_limit, name, delimiter, line, quote):
    lines = ["id,value", *["1,a"] * 500]
    lines[line - 1] = f"1,{quote}{'x' * 1001}{quote}"
    (tmp_path / name).write_text("\n".join(lines).replace(",", delimiter))
    with pytest.raises(InputError, match=f"{name}:{line}:1: a cell .* more than 1,000 characters"):
        lakechase.run(QUERY, data=tmp_path / name, store=tmp_path / "s")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "form"), [("t.jsonl", '{"id": 1, "v": "%s"}\n'), ("t.nt", '<a> <t> "%s" .\n')])
def test_the_other_formats_have_no_limit(tmp_path, name, form):
    length = dialect.MAX_CELL_CHARACTERS + 1
    (tmp_path / name).write_text(form % ("x" * length))
    assert rows(lakechase.run(QUERY, data=tmp_path / name, store=tmp_path / "s"))["q"] == {(str(length),)}
