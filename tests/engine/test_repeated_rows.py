"""`repeats` and `@unique`."""

import csv
import random
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lakechase
from chaseplan.errors import InputError
from lakechase import Dlgp, Source
from programs import seeds_by_executor
from source_loader import load_as_if_large
from support import cli_here, rows

HOLDING = "id,holder,pct,note\n1,ann,30,x\n1,ann,30,x\n2,bob,30,\n2,bob,30,\n3,bob,5,\n"
STAKE = "[stake] ?(H,#sum(P),#count()) :- holding(holder = H, pct = P)."


def run(spark, folder, text, repeats, holding=HOLDING, **options):
    (folder / "holding.csv").write_text(holding)
    source = Source(folder / "holding.csv", repeats=repeats)
    return lakechase.run(Dlgp(text), data=source, store=folder / "store", spark=spark, **options)


def test_each_choice_has_its_own_sums_and_its_own_version(spark, tmp_path):
    result = run(spark, tmp_path, STAKE, None)
    assert rows(result)["stake"] == {("ann", "30", "1"), ("bob", "65", "3")}
    assert "--repeats keep" in result.warnings[0]
    result = run(spark, tmp_path, STAKE, "keep", strict=True)
    assert rows(result)["stake"] == {("ann", "60", "2"), ("bob", "65", "3")}
    assert result.facts == 4 and result.answers["stake"].complete
    result = run(spark, tmp_path, STAKE, "drop", strict=True)
    assert rows(result)["stake"] == {("ann", "30", "1"), ("bob", "35", "2")}


def test_kept_rows_count_in_a_rule_in_a_join_and_in_a_later_query(spark, tmp_path):
    text = "total(H,#sum(P)) :- holding(holder = H, pct = P). [total] ?(H,T) :- total(H,T)."
    assert rows(run(spark, tmp_path, text, "keep", strict=True))["total"] == {("ann", "60"), ("bob", "65")}
    asked = """[pairs] ?(#count()) :- holding(holder = H), holding(holder = H).
    [same] ?(#count()) :- holding(1,H,P,N), total(H,60).
    [mean] ?(#avg(P),#count_distinct(P),#max(P)) :- holding(pct = P)."""
    found = rows(lakechase.query(tmp_path / "store", Dlgp(asked), spark=spark, strict=True))
    assert found == {"pairs": {("13",)}, "same": {("2",)}, "mean": {("25", "2", "30")}}
    tree = lakechase.explain(tmp_path / "store", "total(ann,60)", spark=spark).text
    assert tree.count("holding(id = 1, holder = ann, pct = 30, note = x)") == 2 and "Unknown" not in tree


def test_kept_rows_count_in_a_running_sum(spark, tmp_path):
    text = """control(X,Y) :- share(X,Y,T), T > 50.
    share(X,Y,#sum(P)) :- holding(X,Y,P).
    share(X,Y,#sum(P)) :- control(X,Z), holding(Z,Y,P).
    [share] ?(Y,T) :- share(a,Y,T)."""
    table = "holder,company,pct\na,b,30\na,b,30\nb,c,20\nb,c,20\na,c,1\n"
    assert rows(run(spark, tmp_path, text, "keep", table, strict=True))["share"] == {("b", "60"), ("c", "41")}
    assert lakechase.explain(tmp_path / "store", "share(a,c,41)", spark=spark).text.count("holding(b,c,20)") == 2


@pytest.mark.parametrize("merge", ["@key holding(id)", 'ann ~ "Ann".'])
def test_kept_rows_that_a_merge_makes_equal_still_count(spark, tmp_path, merge):
    second = "1,ann,30,\n" if merge.startswith("@") else "1,Ann,30,x\n"
    text = f"{merge} [all] ?(#sum(P)) :- holding(pct = P)."
    result = run(spark, tmp_path, text, "keep", "id,holder,pct,note\n1,ann,30,x\n" + second)
    assert rows(result)["all"] == {("60",)} and result.facts == 1 and result.answers["all"].complete


@pytest.mark.executors("local")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("own(H,P) :- holding(holder = H, pct = P). ?(#sum(P)) :- own(H,P).", "through a derived predicate"),
        ("holding(9,cy,1,x) :- holding(id = 3). ?(#sum(P)) :- holding(pct = P).", "no rule adds to"),
    ],
)
def test_kept_rows_are_one_fact_in_a_derived_predicate_and_that_warns(spark, tmp_path, text, words):
    (warning,) = run(spark, tmp_path, text, "keep").warnings
    assert words in warning


@pytest.mark.parametrize(("repeats", "broken"), [(None, [["1", 2], ["2", 3], ["4", 2]]), ("drop", [["1", 2]])])
def test_unique_lists_each_key_with_its_rows(spark, tmp_path, repeats, broken):
    table = "id,holder\n1,c9\n1,\n2,c1\n2,c1\n2,c1\n3,c1\n,c2\n,c2\n4,\n4,\n"
    result = run(spark, tmp_path, "@unique holding(id) [n] ?(H) :- holding(1,H).", repeats, table, keep_going=True)
    listed = result.violations["holding_unique"]
    assert listed.columns == ("id", "rows") and sorted(map(list, listed.to_pandas().values)) == broken
    assert rows(result)["n"] == {("c9",)}


@pytest.mark.executors("local")
def test_unique_on_the_command_line(spark, tmp_path):
    (tmp_path / "t.csv").write_text("a,rows,c\n1,1,x\n1,2,x\n1,2,x\n")
    (tmp_path / "r.dlgp").write_text("@unique t(c, a)\n@unique t(a, rows)")
    command = ["run", tmp_path / "r.dlgp", "--data", tmp_path / "t.csv", "--store", tmp_path / "s"]
    stopped = cli_here(*command)
    assert stopped.returncode == 3 and "more than one row has c = x, a = 1" in stopped.stderr
    assert cli_here(*command, "--keep-going", "--out", tmp_path / "o").returncode == 3
    listed = {file.stem: list(csv.reader(file.read_text().split())) for file in tmp_path.glob("o/violations/*.csv")}
    assert listed["t_unique"] == [["c", "a", "rows"], ["x", "1", "3"]]
    assert listed["t_unique2"] == [["a", "rows", "rows_"], ["1", "2", "2"]]
    (tmp_path / "r.dlgp").write_text("@unique t(a, rows)")
    assert cli_here(*command, "--repeats", "drop").returncode == 0
    assert cli_here(*command, "--repeats", "some").returncode == 2


@pytest.mark.executors("local")
def test_what_cannot_be_meant_is_refused(spark, tmp_path):
    with pytest.raises(InputError, match="own has none"):
        run(spark, tmp_path, "own(who = H) :- holding(holder = H). @unique own(who)", None)
    assert "checks nothing" in run(spark, tmp_path, "@unique holdings(id)", None).warnings[-1]
    both = [Source(tmp_path / "holding.csv", repeats=choice) for choice in ("keep", "drop")]
    with pytest.raises(InputError, match="another source of holding"):
        lakechase.run(Dlgp(STAKE), data=both, store=tmp_path / "store")
    with pytest.raises(InputError, match="keep or drop"):
        Source("holding.csv", repeats="all")


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(24, frames=9), indirect=["executor"])
@pytest.mark.quick_cases(6, frames=2)
def test_random_tables_are_counted_as_in_python(spark, tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    if draw.random() < 0.7:
        load_as_if_large(monkeypatch)
    repeats = (None, "keep", "drop")[seed % 3]
    names = [f"c{i}" for i in range(draw.choice([2, 6]))]
    pools = [[1, 2, 3, None], *(draw.choice([["a"], ["a", None], [5, 6]]) for _ in names[1:])]
    files = [[tuple(map(draw.choice, pools)) for _ in range(draw.choice([1, 40]))] for _ in range(2)]
    sources = []
    for number, own in enumerate(files):
        columns = [
            pa.array(cells, pa.array(pool).type) for cells, pool in zip(zip(*own, strict=True), pools, strict=True)
        ]
        pq.write_table(pa.table(columns, names), tmp_path / f"{number}.parquet")
        sources.append(Source(tmp_path / f"{number}.parquet", predicate="t", repeats=repeats))
    text = "@unique t(c0) [n] ?(K,#count()) :- t(c0 = K)."
    result = lakechase.run(Dlgp(text), data=sources, store=tmp_path / "s", spark=spark, keep_going=True)

    given = Counter(row for own in files for row in own)
    counted, with_key = Counter(), Counter()
    for row, copies in given.items():
        if row[0] is not None:
            counted[str(row[0])] += copies if repeats == "keep" or (None in row and not repeats) else 1
            with_key[str(row[0])] += 1 if repeats == "drop" else copies
    assert rows(result)["n"] == {(key, str(n)) for key, n in counted.items()}
    listed = result.violations["t_unique"].to_pandas().values if result.violations else []
    assert set(map(tuple, listed)) == {(int(key), n) for key, n in with_key.items() if n > 1}
    assert any("duplicate" in each for each in result.warnings) == (not repeats and max(given.values()) > 1)


def test_a_file_whose_rows_are_all_alike(spark, scale, tmp_path):
    tables = {"u": pa.table({"x": ["a"] * 4}), "v": pa.table({"x": ["a", "a", None], "y": ["b", "b", "c"]})}
    result = lakechase.run(lakechase.Dlgp("[q] ?(X) :- u(X), v(X,_)."), data=tables, store=tmp_path, spark=spark)
    assert (rows(result), result.facts) == ({"q": {("a",)}}, 3)
