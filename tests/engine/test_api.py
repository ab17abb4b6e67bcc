"""The Python API, and the corners of the engine."""

import csv

import pytest
from chispa import assert_df_equality
from deltalake import DeltaTable

import lakechase
from chaseplan.syntax.program_builder import MAX_ARITY, MAX_ATOMS
from lakechase import Dlgp
from lakechase.answers import csv_files, fetched_rows
from lakechase.chase.level import LevelBuilder
from lakechase.execution import term_ids
from lakechase.store import level_set
from lakechase.store.journal import open_store
from lakechase.store.version import finished_version
from support import rows, run_text, stored_facts

pytestmark = pytest.mark.quick_cases(3, frames=1)

STAFF = "boss(D,M) :- works(E,D). [q] ?(E,D) :- works(E,D), boss(D,M). [any] ? :- boss(D,M)."


def check_frames(spark, folder):
    works = spark.createDataFrame([("ada", 7), ("bo", None), ("bo", None)], "name string, dept int")
    before = dict(spark.conf.getAll)
    result = lakechase.run(Dlgp(STAFF), data={"works": works}, store=folder)
    assert_df_equality(
        result.answers["q"].frame, spark.createDataFrame([("ada", "7")], "E string, D string"), ignore_nullable=True
    )
    assert [tuple(row) for row in result.answers["any"].frame.collect()] == [(True,)]
    assert result.facts == 6, "each unknown cell is a null of its own"
    # Delta keeps a note of its own there.
    changed = spark.conf.getAll.items() ^ before.items()
    assert {key for key, _ in changed} <= {"spark.databricks.delta.lastCommitVersionInSession"}


def test_dataframes_in_and_out(spark, tmp_path):
    check_frames(spark, tmp_path)


def test_dataframes_on_apache_spark(apache, tmp_path):
    check_frames(apache, tmp_path)


@pytest.mark.slow
def test_the_spark_jobs_of_a_level_do_not_grow_with_the_rules(apache, tmp_path, monkeypatch):
    fire, context, groups = LevelBuilder.fire, apache.sparkContext, []

    def counted(*arguments, **options):
        groups.append(f"level-{len(groups)}")
        context.setJobGroup(groups[-1], "")
        fired = fire(*arguments, **options)
        context.setJobGroup("other", "")
        return fired

    monkeypatch.setattr(LevelBuilder, "fire", counted)

    def jobs(count):
        shapes = [
            "h{0}(Y,X) :- e{0}(X,Y).",
            "h{0}(X,Z) :- e{0}(X,Y).",
            "h{0}(X,Z) :- e{0}(X,Y), e{0}(Y,Z).",
            "h{0}(X,X) :- e{0}(X,Y), e{0}(X,b).",
        ]
        text = "".join(shapes[i % 4].format(i) + f" e{i}(a,b). e{i}(b,c).\n" for i in range(count))
        assert run_text(apache, text, tmp_path).facts == count * 2 + count // 4 * 6
        return len(context.statusTracker().getJobIdsForGroup(groups[-1]))

    # Spark adds a job for each join side that it finds small enough to broadcast, which depends on the data.
    apache.conf.set("spark.sql.autoBroadcastJoinThreshold", "-1")
    try:
        assert 0 < jobs(200) == jobs(1000)
    finally:
        apache.conf.unset("spark.sql.autoBroadcastJoinThreshold")


def test_hash_collisions_are_resolved(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(term_ids, "HASH_BITS", 6)
    text = "".join(f"e(n{i},n{i + 1})." for i in range(200)) + "two(X,Z,tag) :- e(X,Y), e(Y,Z)."
    lakechase.run(Dlgp(text), store=tmp_path, spark=spark)
    monkeypatch.undo()
    assert finished_version(open_store(tmp_path)).dictionary.collisions
    asked = "[q] ?(X,Z,T) :- two(X,Z,T). [one] ?(Z) :- two(n7,Z,tag). " + "".join(
        f"[no] ?(Z) :- e(m{i},Z)." for i in range(50)
    )
    expected = {(f"n{i}", f"n{i + 2}", "tag") for i in range(199)}
    assert rows(lakechase.query(tmp_path, Dlgp(asked), spark=spark)) == {"q": expected, "one": {("n9",)}, "no": set()}


def test_nulls_are_distinct_across_partitions(spark, tmp_path):
    seeds = spark.range(0, 150_000, 1, 4)
    text = "p(X,A,B) :- s(X). [q] ?(X,Y) :- p(X,A,B), p(Y,A,C). [r] ? :- p(X,A,B), p(Y,B,C)."
    found = run_text(spark, text, tmp_path, data={"s": seeds})
    assert found.answers["q"].frame.count() == 150_000 and not found.answers["r"].frame.first().holds


def test_many_levels_are_read_through_few_tables(spark, executor, tmp_path, monkeypatch):
    """Locally an index spares the scans, so five times as many tables may wait for their span."""
    monkeypatch.setattr(level_set, "MAX_TABLES", 2 if executor == "local" else 10)
    text = "".join(f"e(n{i},n{i + 1})." for i in range(30)) + "p(X,Y) :- e(X,Y). p(X,Z) :- p(X,Y), e(Y,Z)."
    lakechase.run(Dlgp(text), store=tmp_path, spark=spark)
    facts = finished_version(open_store(tmp_path)).facts
    assert len(facts.tables) == 31 and len(facts.reading) <= (16 if executor == "local" else 12)
    assert len(stored_facts(spark, tmp_path)) == 30 + 30 * 31 // 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s(a) :- . t(Z) :- . [q] ?(X) :- s(X), t(Y).", {("a",)}),
        ("[q] ? :- .", {()}),
        ("[q] ?(X) :- nothing(X).", set()),
        ("on() :- p(X). r(X) :- on(), s(X). p(a). s(b). [q] ?(X) :- r(X).", {("b",)}),
        ("p(a). [q] ?(X,Y,X) :- p(X), Y = new.", {("a", "new", "a")}),
        ('p(""). p(" "). [q] ?(X) :- p(X).', {("",), (" ",)}),
        ("X = b :- p(X). p(U), r(U). [q] ?(X) :- r(X).", {("b",)}),
        ("@top thing\np(a,b). r(X,Y) :- thing(X), s(Y). s(c). [q] ?(X) :- r(X,c).", {("a",), ("b",), ("c",)}),
        ("r(X,Z), s(Y,Z) :- p(X,Y). p(a,b). p(a,c). r(a,k). s(b,k). [q] ?(Y) :- r(a,Z), s(Y,Z).", {("b",), ("c",)}),
    ],
)
def test_corners(spark, tmp_path, text, expected):
    result = run_text(spark, text, tmp_path)
    assert rows(result) == {"q": expected} and result.complete


def test_rules_at_the_limits_run(spark, tmp_path):
    body = ", ".join(f"e(X{i},X{i + 1})" for i in range(MAX_ATOMS - 1))
    wide = ",".join(["X", *(f"Y{i}" for i in range(MAX_ARITY - 1))])
    text = f"far(X0) :- {body}. w({wide}) :- far(X). e(a,a). e(b,c). [q] ?(X) :- w({wide})."
    assert rows(run_text(spark, text, tmp_path)) == {"q": {("a",)}}


def test_near_spellings_are_pointed_out(spark, tmp_path, caplog):
    run_text(spark, 'q(X) :- employe(X). employee("Ada"). n("007"). [a] ? :- employee(ada). [b] ? :- n(7).', tmp_path)
    assert all(hint in caplog.text for hint in ("did you mean employee?", 'did you mean "Ada"?', "7 does not meet 007"))


@pytest.mark.parametrize("most_cells", [0, 100])
def test_answer_files_are_the_same_whether_fetched_or_streamed(spark, tmp_path, most_cells):
    cells = ['a,"b"', "line\r\nbreak", "", " é "]
    text = r'p("a,\"b\""). p("line\r\nbreak"). p(""). p(" é "). [../q] ?(X) :- p(X).'
    answers = list(run_text(spark, text, tmp_path).answers.values())
    (path,) = csv_files.write_files(answers, fetched_rows.fetch(answers, most_cells), tmp_path / "out").values()
    with path.open(newline="", encoding="utf-8") as file:
        header, *found = csv.reader(file)
    assert (path.parent, header, sorted(found)) == (tmp_path / "out", ["X"], [[cell] for cell in sorted(cells)])


def test_export_gives_ordinary_tables_with_the_sources_columns(spark, tmp_path):
    works = spark.createDataFrame([("ada", 7), ("bo", None)], "name string, dept int")
    lakechase.run(
        Dlgp("unit(D,E) :- works(E,D). boss(D,M) :- works(E,D)."), data={"works": works}, store=tmp_path / "s"
    )

    def exported(name, **options):
        table = lakechase.export(tmp_path / "s", tmp_path / "out", spark=spark, **options)[name]
        assert table.complete
        return DeltaTable(table.location).to_pyarrow_table().to_pylist()

    assert exported("unit") == [{"dept": 7, "name": "ada"}]
    assert exported("boss", predicates=["boss"]) == []
    assert exported("q", queries=Dlgp("[q] ?(Unit) :- boss(Unit,M).")) == [{"Unit": 7}]
    kept = exported("boss", predicates=["boss"], keep_nulls=True)
    assert sorted(row["dept"][:3] for row in kept) == ["7", "_:n"] and all(row["c2"].startswith("_:n") for row in kept)
    with pytest.raises(lakechase.InputError, match="did you mean 'unit'"):
        exported("units", predicates=["units"])
