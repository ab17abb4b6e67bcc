"""The checks that look at data: what they warn of, and that none of them can cost an answer."""

import json

import pytest

import lakechase
from lakechase.diagnostics import checks, guard
from lakechase.execution import time_limit
from support import cli, rows, run_text

DUE = 'due(a,"2023-02-28"). due(b,"2024-04-03T10:00:00Z").'


def run_with_table(spark, folder, text, table):
    (folder / "t.csv").write_text(table)
    return run_text(spark, text, folder, data=folder / "t.csv")


def as_only_check(monkeypatch, function):
    from lakechase.answers import evaluator

    monkeypatch.setattr(evaluator, "FOR_QUERIES", [checks.Check("ghosts", function)])


def endless(evidence):
    numbers = evidence.store.numbers(10**13)
    return [str(numbers.where("id % 7 = 9").count())]


def broken(evidence):
    return [str(evidence.store.numbers(1).select("no_such_column").collect())]


@pytest.mark.parametrize(("function", "cause"), [(broken, "the engine failed"), (lambda _: 1 / 0, "ZeroDivisionError")])
def test_a_check_that_fails_is_skipped(spark, tmp_path, monkeypatch, function, cause):
    as_only_check(monkeypatch, function)
    with pytest.raises((lakechase.LakechaseError, ZeroDivisionError)):
        run_text(spark, "p(a). [q] ?(X) :- p(X).", tmp_path)
    monkeypatch.delenv(guard.RAISE_VARIABLE)
    result = run_text(spark, "p(a). [q] ?(X) :- p(X).", tmp_path)
    assert rows(result) == {"q": {("a",)}}
    assert result.complete
    (warning,) = result.warnings
    assert f"the check for ghosts was skipped: {cause}" in warning


@pytest.mark.parametrize("lacking", ["time", "memory"])
def test_a_check_that_runs_out_is_cut_off(tmp_path, monkeypatch, lacking):
    def when_lacking(evidence):
        monkeypatch.setattr(time_limit, "is_nearly_out_of_memory", lambda: lacking == "memory")
        return endless(evidence)

    as_only_check(monkeypatch, when_lacking)
    monkeypatch.delenv(guard.RAISE_VARIABLE)
    monkeypatch.setattr(guard, "SECONDS", 0.2 if lacking == "time" else 600)
    result = run_text(None, "p(a). [q] ?(X) :- p(X).", tmp_path, executor="local")
    assert rows(result) == {"q": {("a",)}}
    cause = "it took more than" if lacking == "time" else "it ran out of memory"
    assert f"ghosts was skipped: {cause}" in result.warnings[-1]


def test_a_recursive_minimum_that_is_joined_with_a_table(spark, tmp_path):
    text = """
        d(x,0). d(Y, #min(D + W)) :- d(X,D), t(X,Y,W). band(1.50,near). band(0,home).
        [q] ?(Y,N) :- d(Y,D), band(D,N).
    """
    result = run_with_table(spark, tmp_path, text, "from,to,km\nx,y,1.50\n")
    assert rows(result) == {"q": {("x", "home")}}
    assert any("1.50 in column 1 of band does not meet 1.5" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "example"),
    [
        ('due(c,"25/11/2023"). ?(X) :- due(X,D), D > "2024-02-15".', "25/11/2023"),
        ('due(c,"1.2.2024"). late(X) :- due(X,D), D > "2024-02-15", D < "2024-09".', "1.2.2024"),
        ('due(c,"3 Nov 2023"). ?(#max(D)) :- due(_,D).', "3 Nov 2023"),
        ('?(X) :- due(X,D), D < "31/12/2024".', "31/12/2024"),
        ('due(c,"n/a"). ?(X) :- due(X,D), D > "2024-02-15".', "n/a"),
        ("due(a,never). first(X,#min(D)) :- due(X,D).", "never"),
        ('s("2023-06-30T24:00:00Z","2023-07-01T00:00:00Z"). ? :- s(A,B), A < B.', "T24:00"),
        ('f("-0500-01-01"). f("-0044-03-15"). ?(#min(D)) :- f(D).', "-0044-03-15"),
        ('due(c," 03/04/24"). ?(X) :- due(X,D), trim(D) > "2024-02-15".', "03/04/24"),
        ('due(c,"25/11/2023"). e(c,a). m(X,#min(D)) :- due(X,D). m(Y,#min(D)) :- m(X,D), e(X,Y).', "25/11/2023"),
        ('?(X) :- due(X,D), D >= "2024-02".', None),
        ('due(c,"n/a"). ?(X) :- due(X,D), D != "n/a", D > "2024-02-15".', None),
        ("due(c,never). ?(X,#min(D)) :- due(X,D).", None),
        ('?(X) :- due(X,D), substring(D,1,7) < "2024-02".', None),
        ('v("1.2.3"). v("10-20-30"). v(ann). ?(#max(V)) :- v(V).', None),
    ],
)
def test_a_date_that_is_ordered_as_a_word(tmp_path, text, example):
    warnings = run_text(None, f"{DUE} {text}", tmp_path, executor="local").warnings
    assert [example in warning for warning in warnings] == ([True] if example else [])


@pytest.mark.parametrize(
    ("text", "example"),
    [
        ("r(0.0000000004). ?(R * 1000000000000) :- r(R).", "0.0000000004 as 0,"),
        ("r(1.5e-9). s(#sum(R)) :- r(R).", "1.5e-9 as 0.000000002,"),
        ("r(5). ?(R * 0.00000000001) :- r(R).", "0.00000000001 as 0,"),
        ("r(0.0000000004). ?(R) :- r(R), R * 1000000000000 > 1.", "0.0000000004"),
        ("r(1e-400). ?(R + 1) :- r(R).", "1e-400"),
        ("r(0.30000000000000004). r(1e-9). r(0e-20). ?(R * 2) :- r(R).", None),
        ("r(0.0000000004). r(1). ?(R * 2) :- r(R), R > 0.5.", None),
        ("r(0.0000000004). ?(#min(R)) :- r(R), R < 1.", None),
    ],
)
def test_an_operand_that_loses_digits(tmp_path, text, example):
    warnings = run_text(None, text, tmp_path, executor="local").warnings
    assert [example in warning for warning in warnings] == ([True] if example else [])


def test_dates_and_operands_are_checked_on_frames_too(sail, tmp_path):
    text = f'{DUE} due(c,"25/11/2023"). r(4e-10). [a] ?(#max(D)) :- due(_,D). [b] ?(#sum(R)) :- r(R).'
    of_dates, of_operands = run_text(sail, text, tmp_path, executor="frames").warnings
    assert "25/11/2023" in of_dates
    assert "4e-10" in of_operands


def test_copies_are_counted_with_and_without_a_null(spark, tmp_path):
    table = "id,n,note\n1,10,x\n1,10,x\n2,5,\n2,5,\n2,5,\n3,1,\n"
    result = run_with_table(spark, tmp_path, "[total] ?(#sum(N)) :- t(n = N).", table)
    assert rows(result) == {"total": {("26",)}}
    (warning,) = result.warnings
    assert "the 1 with no NULL are one fact" in warning
    assert "the 2 with a NULL stay apart" in warning


def test_filled_nulls_are_counted(spark, tmp_path):
    # The two NULLs of 2 stay unknown. Those of 3 become one, and a later level gives that one its value.
    text = "@key t(id)\n known(3,c7). late(I,C) :- known(I,C). C = D :- t(I,C), late(I,D)."
    result = run_with_table(spark, tmp_path, text, "id,customer\n1,c9\n1,\n2,\n2,\n3,\n3,\n")
    assert result.filled_nulls == 3


def test_the_summary_and_the_json_count_filled_nulls(tmp_path):
    (tmp_path / "t.csv").write_text("id,customer\n1,c9\n1,\n")
    (tmp_path / "r.dlgp").write_text("@key t(id)\n")
    command = ["run", "r.dlgp", "--data", "t.csv", "--store", "store"]
    assert "filled 1 NULL of the input" in cli(*command, cwd=tmp_path).stdout
    assert json.loads(cli(*command, "--json", cwd=tmp_path).stdout)["filled_nulls"] == 1
