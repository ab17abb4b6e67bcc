"""`keep_going`: all violations, with the answers."""

import csv
import json

import pytest
from deltalake import DeltaTable

import lakechase
from support import cli_here, rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=1)

ENDLESS = "father(X,Y), person(Y) :- person(X). "

# The violations of the rule v, as a header and rows. ? stands for NULL.
LISTS = {
    "named variables": ("[v] ! :- p(X,_,Y), s(Y). p(a,1,b). p(a,2,b). p(c,1,b). s(b).", "X|Y a|b c|b"),
    "in the order written": ("p(k = 1, n = 2). [v] ! :- p(n = N, k = K).", "N|K 2|1"),
    "a computed one": ("p(1). p(3). [v] ! :- p(X), T = floor(X) * 2, T > 4.", "X|T 3|6"),
    "equated ones": ("p(1,1). p(1,2). [v] ! :- p(X,Y), X = Y.", "X|Y 1|1"),
    "none": ("[v] ! :- p(a). p(a).", "holds true"),
    "a NULL": ("[v] ! :- o(O,C), not c(C). o(1,N). o(2,k). c(k).", "O|C 1|?"),
    "an FD": ("[v] A = B :- m(C,A,_), m(C,B,_). m(c,x,1). m(c,x,2). m(c,y,1). m(d,x,1).", "C|A c|x c|y"),
    "whose NULL takes no side": ("[v] A = B :- m(C,A), m(C,B). m(c,x). m(c,y). m(c,N).", "C|A c|x c|y"),
    "with no key": ("[v] A = B :- m(A), m(B). m(x). m(y).", "A x y"),
    "another EGD": ("[v] A = B :- h(C,A), o(C,B). h(c,x). o(c,y). h(d,z). o(d,z).", "A|B x|y"),
    "that matches both ways": ("[v] A = B :- h(C,A), h(C,B), s(C). h(c,x). h(c,y). s(c).", "A|B x|y"),
    "with a constant": ("[v] A = x :- h(A). h(x). h(y).", "A|c2 y|x"),
    "found at later levels": (
        "[v] ! :- r(X,X). r(X,Y) :- e(X,Y). r(X,Z) :- r(X,Y), e(Y,Z). e(a,a). e(b,c). e(c,b).",
        "X a b c",
    ),
    "after names merge": ("[v] A = B :- m(C,A), m(C,B). m(c,x). m(c,y). m(d,x). m(d,z). y ~ x.", "C|A d|x d|z"),
    "through a rewriting": (ENDLESS + "person(a). person(b). s(a). [v] ! :- s(X), father(X,_).", "X a"),
    "on every choice": ("p(1). a(X) | b(X) :- p(X). [v] ! :- a(X). [v] ! :- b(X).", "holds true"),
}


def listed(answer):
    table = answer.to_arrow()
    cells = (["?" if cell is None else str(cell).lower() for cell in row.values()] for row in table.to_pylist())
    return " ".join(["|".join(table.column_names), *sorted(map("|".join, cells))])


def read(file):
    with file.open(newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("name", LISTS)
def test_what_is_listed(spark, tmp_path, name):
    text, expected = LISTS[name]
    result = run_text(spark, text, tmp_path, keep_going=True)
    assert (result.status, result.complete, list(result.violations)) == ("inconsistent", False, ["v"])
    assert listed(result.violations["v"]) == expected


@pytest.mark.parametrize("name", ["a NULL", "whose NULL takes no side"])
@pytest.mark.slow
def test_what_is_listed_on_apache_spark(apache, tmp_path, name):
    test_what_is_listed(apache, tmp_path, name)


def test_a_key_lists_whole_rows_and_still_mends_the_others(spark, tmp_path):
    (tmp_path / "p.csv").write_text("id,name,city\n1,Ada,Rome\n1,Ada,Oslo\n2,Bo,\n2,Bo,Graz\n3,Cy,Bern\n")
    text = "@key p(id) ?(I,C) :- p(id = I, city = C)."
    result = run_text(spark, text, tmp_path, data=tmp_path / "p.csv", keep_going=True)
    assert listed(result.violations["p_key"]) == "id|name|city 1|ada|oslo 1|ada|rome"
    assert rows(result)["q1"] == {("1", "Rome"), ("1", "Oslo"), ("2", "Graz"), ("3", "Bern")}
    assert (result.answers["q1"].complete, result.answers["q1"].left_out) == (False, 0)


def test_a_null_between_two_constants_is_not_guessed(spark, tmp_path):
    text = "A = B :- m(C,A), m(C,B). m(c,x). m(c,y). m(c,N), s(N). ?(X) :- s(X)."
    assert rows(run_text(spark, text, tmp_path, keep_going=True)) == {"q1": set()}


def test_a_clash_spoils_no_other_key_with_its_values(spark, tmp_path):
    text = """[k] A = B :- c(K,A), c(K,B). c(1,de). c(1,fr). c(2,de). c(2,N), ship(o2,N). c(3,fr). c(3,M), ship(o3,M).
        [ban] ! :- ship(O,de). ?(O,C) :- ship(O,C)."""
    result = run_text(spark, text, tmp_path, keep_going=True)
    assert rows(result) == {"q1": {("o2", "de"), ("o3", "fr")}}
    assert {name: listed(table) for name, table in result.violations.items()} == {"k": "K|A 1|de 1|fr", "ban": "O o2"}


def test_a_violation_on_every_choice_beside_another(spark, tmp_path):
    text = "p(m). s(X) | t(X) :- p(X). u(X) :- s(X). u(X) :- t(X). [c1] ! :- u(X). [c2] ! :- p(X)."
    assert set(run_text(spark, text, tmp_path, keep_going=True).violations) == {"c1", "c2"}


@pytest.mark.slow
def test_a_list_that_may_be_short_says_so(spark, tmp_path):
    text = (
        "e(X,Z) :- e(X,Y), e(Y,Z). e(1,2). e(2,3). e(3,1). [a] ! :- e(1,2). f(X) :- e(X,X). [b] ! :- e(X,_), not f(X)."
    )
    result = run_text(spark, text, tmp_path, keep_going=True, limits=lakechase.Limits(levels=0))
    assert "not proven that all violations are listed" in str(result.warnings)


def test_an_invented_value_beyond_the_store(spark, tmp_path):
    text = ENDLESS + "person(a). [v] ! :- father(X,Y), father(Y,Z), father(Z,W)."
    result = run_text(spark, text, tmp_path, keep_going=True, limits=lakechase.Limits(levels=0))
    assert listed(result.violations["v"]) == "holds true"


def test_rules_that_share_a_label(spark, tmp_path):
    text = "[v] ! :- p(X). [v] ! :- s(Y). [v] ! :- e(X,Y). p(a). s(b). e(c,d)."
    result = run_text(spark, text, tmp_path, keep_going=True)
    assert {name: listed(table) for name, table in result.violations.items()} == {"v": "X a b", "v_2": "X|Y c|d"}


def test_a_version_serves_only_the_request_that_fits_it(spark, tmp_path):
    rules = lakechase.Dlgp("[v] ! :- p(X). p(a). s(X) :- p(X). ?(X) :- s(X).")
    for version in (2, 4):
        with pytest.raises(lakechase.InconsistentError):
            lakechase.run(rules, store=tmp_path, spark=spark)
        for _ in range(2):
            result = lakechase.run(rules, store=tmp_path, spark=spark, keep_going=True)
            assert (result.version, rows(result)) == (version, {"q1": {("a",)}})
    later = lakechase.query(tmp_path, lakechase.Dlgp("?(X) :- p(X)."), spark=spark)
    assert (later.status, later.complete, listed(later.violations["v"])) == ("inconsistent", False, "X a")
    assert "the constraint v forbids" in lakechase.explain(tmp_path, spark=spark).text


class TestOneDirtyRow:
    RULES = """known(C) :- customer(C,_). [pk] C = D :- orders(O,C), orders(O,D).
        [fk] ! :- orders(_,C), not known(C). [names] ?(N) :- customer(_,N)."""
    CLEAN = "id,cust\n1,7\n2,8\n"
    DIRTY = "id,cust\n1,7\n1,8\n2,8\n2,7\n3,98\n4,<b>\n"

    @pytest.fixture
    def night(self, tmp_path):
        (tmp_path / "rules.dlgp").write_text(self.RULES)
        (tmp_path / "d").mkdir()
        (tmp_path / "d/customer.csv").write_text("id,name\n7,Zoë\n8,Bo\n", encoding="utf-8")

        def run(orders, *flags):
            (tmp_path / "d/orders.csv").write_text(orders)
            return cli_here("run", "rules.dlgp", "--data", "d", "--store", "s", "--out", "o", *flags, cwd=tmp_path)

        return run

    def files(self, folder):
        return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}

    def test_a_failed_run_leaves_no_file_that_looks_new(self, night, tmp_path):
        assert night(self.CLEAN).returncode == 0
        (tmp_path / "o/mine.csv").write_text("not an answer")
        assert night(self.DIRTY).returncode == 3
        assert self.files(tmp_path / "o") == {"names.csv.stale", "_UNFINISHED", "mine.csv"}
        assert "gets complete answers" not in lakechase.report(store=tmp_path / "s")
        assert night(self.CLEAN).returncode == 0
        assert self.files(tmp_path / "o") == {"names.csv", "mine.csv"}
        (tmp_path / "rules.dlgp").write_text("broken(")
        assert night(self.CLEAN).returncode == 2
        assert "names.csv" not in self.files(tmp_path / "o")

    def test_a_failed_query_leaves_the_files_of_others(self, night, tmp_path):
        assert night(self.CLEAN).returncode == 0
        for text, code in (("[other] ?(X) :- nowhere(X).", 2), ("[other] ?(a) :- .", 0)):
            (tmp_path / "other.dlgp").write_text(text)
            assert (
                cli_here("query", "other.dlgp", "--strict", "--store", "s", "--out", "o", cwd=tmp_path).returncode
                == code
            )
        assert self.files(tmp_path / "o") == {"names.csv", "other.csv"}

    def test_a_query_does_not_clear_a_killed_run(self, night, tmp_path):
        assert night(self.CLEAN).returncode == 0
        (tmp_path / "o/_UNFINISHED").touch()
        (tmp_path / "other.dlgp").write_text("[other] ?(a) :- .")
        assert cli_here("query", "other.dlgp", "--store", "s", "--out", "o", cwd=tmp_path).returncode == 0
        assert self.files(tmp_path / "o") == {"names.csv.stale", "other.csv"}

    def test_all_are_listed_exported_and_reported(self, executor, night, tmp_path):
        done = night(self.DIRTY, "--keep-going", "--json")
        report = json.loads(done.stdout)
        assert (done.returncode, report["violations"], report["complete"]) == (3, {"fk": 2, "pk": 4}, False)
        assert read(tmp_path / "o/violations/fk.csv") == [["C"], ["98"], ["<b>"]]
        assert read(tmp_path / "o/names.csv") == [["N"], ["Bo"], ["Zoë"]]
        page = lakechase.report(store=tmp_path / "s")
        assert all(text in page for text in ("4 violations", "&lt;b&gt;", "[names] ?(N)", "orders.csv"))
        assert "<b>" not in page

        def exported():
            code = cli_here("export", "--store", "s", "--out", "t", "--violations", cwd=tmp_path).returncode
            return code, len(DeltaTable(tmp_path / "t/violations/pk").to_pyarrow_table())

        assert exported() == (3, 4)
        assert night(self.CLEAN, "--keep-going").returncode == 0
        assert self.files(tmp_path / "o") == {"names.csv"}
        assert exported() == (0, 0)
