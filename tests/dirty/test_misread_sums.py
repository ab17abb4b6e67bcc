"""A sum warns of a thousands point and of a row of totals, but only if it takes them in."""

import gzip

import pytest

import lakechase
from lakechase import Dlgp, Source
from lakechase.sources.formats import text_lines

pytestmark = pytest.mark.quick_cases(3, frames=1)

POINTS = "id;amount;other\n1;15.000;1\n2;250;2\n"
TOTALS = "id,amount,other\n1,10,1\n2,20,5\nTotal,30,2\n"
SUM = "[q] ?(#sum(A)) :- t(amount = A)."
FAULTS = pytest.mark.parametrize(
    ("content", "words"),
    [(POINTS, "15.000 in the column 'amount' as 15,"), (TOTALS, "row of totals")],
    ids=["point", "total"],
)


def warnings(folder, content, program=SUM, spark=None, name="t.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    source = Source(folder / name, **options)
    found = lakechase.run(Dlgp(program), data=source, store=folder / "s", spark=spark).warnings
    return [warning for warning in found if "a sum or mean" in warning or "skipped" in warning]


@FAULTS
@pytest.mark.parametrize("types", [None, {"amount": "decimal"}], ids=["text", "typed"])
def test_a_sum_warns(spark, tmp_path, content, words, types):
    (warning,) = warnings(tmp_path, content, spark=spark, types=types)
    assert words in warning and "t.csv" in warning


@FAULTS
@pytest.mark.parametrize(
    "program",
    [
        "[q] ?(#avg(A * 2)) :- t(amount = A).",
        "s(#sum(A)) :- t(amount = A). [q] ?(S) :- s(S).",
        "u(I,A) :- t(id = I, amount = A). v(I, A + 1) :- u(I,A). [q] ?(#sum(B)) :- v(I,B).",
        "m(I, #max(A)) :- t(id = I, amount = A). [q] ?(#sum(M)) :- m(I,M).",
        "e(x,y). s(x, #sum(A)) :- t(amount = A). s(Y, #sum(S)) :- s(X,S), e(X,Y). [q] ?(X,S) :- s(X,S).",
    ],
)
def test_also_through_rules(tmp_path, content, words, program):
    (warning,) = warnings(tmp_path, content, program)
    assert words in warning


@FAULTS
def test_and_in_a_later_query(tmp_path, content, words):
    assert not warnings(tmp_path, content, "u(I,A) :- t(id = I, amount = A).")
    (warning,) = lakechase.query(tmp_path / "s", Dlgp("?(#sum(A)) :- u(I,A).")).warnings
    assert words in warning


@pytest.mark.parametrize("content", [POINTS, TOTALS], ids=["point", "total"])
@pytest.mark.parametrize(
    "program",
    [
        "?(#sum(O)) :- t(amount = A, other = O).",
        "?(#max(A), #count(A), #sum(length(A))) :- t(amount = A).",
        '?(#sum(A)) :- t(id = I, amount = A), I != 1, I != "Total".',
        "u(I,A) :- t(id = I, amount = A), I = 2. ?(#sum(A)) :- u(I,A).",
    ],
)
def test_what_does_not_add_them_up_does_not_warn(tmp_path, content, program):
    assert not warnings(tmp_path, content, program)


def test_a_stated_decimal_mark_ends_the_warning(tmp_path):
    program = "s(#sum(A)) :- t(amount = A)."
    assert warnings(tmp_path, POINTS, program)
    assert not warnings(tmp_path, POINTS, program, decimal_comma=False)
    assert not warnings(tmp_path, POINTS, program, decimal_comma=True)


@pytest.mark.parametrize(
    ("rows", "is_total"),
    [
        ("Ann,10 Bo,20 Total,30", True),
        ("Ann,0.1 Bo,0.2 ,0.3", True),
        ("1,10 1,10 2,-5 zusammen,15", True),
        ("Ann,10 Bo,20 Cy,30", False),
        ("1,10 2,20 3,30", False),
        ("1,10 2,20 Total,31", False),
        ("1,10 Total,10", False),
        ("1,10 2,0 Total,10", False),
        ("1,15.000 2,1", False),
    ],
)
def test_what_counts_as_a_row_of_totals(tmp_path, rows, is_total):
    assert bool(warnings(tmp_path, "\n".join(["id,amount", *rows.split()]))) == is_total


def test_a_total_with_a_decimal_comma(tmp_path):
    assert warnings(tmp_path, "id;amount\n1;1.000,5\n2;2,25\nSumme;1.002,75\n", decimal_comma=True)


@pytest.mark.parametrize("form", ["utf-8", "utf-16", "gzip"])
@pytest.mark.parametrize("excess", [0, 1])
def test_a_large_file_is_summed_by_the_engine(spark, tmp_path, monkeypatch, large, form, excess):
    monkeypatch.setattr(text_lines, "_END_BYTES", 128)
    text = "id,amount\n" + "".join(f"{i},{i}\n" for i in range(1, 101)) + f"Total,{5050 + excess}\n"
    content = gzip.compress(text.encode()) if form == "gzip" else text.encode(form)
    assert len(warnings(tmp_path, content, spark=spark, name="t.csv.gz" if form == "gzip" else "t.csv")) == 1 - excess
