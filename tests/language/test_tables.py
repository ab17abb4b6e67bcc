"""Rules over real tables: declared types, nested columns, the caller's tables, typed answers and warnings."""

import json
import re
from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

import lakechase
from lakechase import Dlgp, Source
from support import ROOT, cli_here, rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=1)

TYPED = pa.table(
    {
        "id": [1, 2],
        "at": [datetime(2024, 1, 31, 9, 30, tzinfo=UTC), datetime(2024, 2, 1, 0, 0, 0, 250000, tzinfo=UTC)],
        "day": [date(2024, 1, 31), date(1999, 12, 31)],
        "amount": [Decimal("1.50"), Decimal("10.00")],
        "paid": [True, False],
        "rate": [2.0, 1e-7],
        "small": pa.array([0.1, float("inf")], pa.float32()),
    }
)
TYPES = {
    "id": "int",
    "at": "timestamp",
    "day": "date",
    "amount": "decimal",
    "paid": "boolean",
    "rate": "double",
    "small": "float",
}
JOINS = " ".join(f"[{name}] ?(X) :- a({name} = X), b({name} = X)." for name in TYPES)
NESTED = pa.table(
    {
        "id": ["a", "a", "a", "b"],
        "n": [1, 1, 1, 2],
        "tags": [["x, y"], ["x", "y"], ["x", "y"], None],
        "more": [{"k": 1}, {"k": 1}, {"k": 1}, {"k": None}],
        "blob": [b"\xff", b"\xff", b"\xff", b"\x00"],
    }
)
ORDERS = "id,customer,amount,note\no1,c1,10,\no2,c1,2.50,rush\no3,c2,n/a,\n"


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/orders.csv").write_text(ORDERS)
    return tmp_path / "data"


@pytest.fixture
def pair(tmp_path):
    """The same rows as Parquet and as CSV."""
    pq.write_table(TYPED, tmp_path / "a.parquet")
    TYPED.to_pandas().to_csv(tmp_path / "b.csv", index=False)
    return tmp_path / "a.parquet", tmp_path / "b.csv"


def check_declared_types(spark, pair, tmp_path):
    result = run_text(spark, JOINS, tmp_path, data={"a": pair[0], "b": Source(pair[1], types=TYPES)}, strict=True)
    assert {name: len(found) for name, found in rows(result).items()} == dict.fromkeys(TYPES, 2)


def test_declared_types_let_csv_join_parquet(spark, any_size, pair, tmp_path):
    check_declared_types(spark, pair, tmp_path)


@pytest.mark.slow
def test_declared_types_on_apache_spark(apache, large, pair, tmp_path):
    check_declared_types(apache, pair, tmp_path)


def test_without_them_a_join_that_misses_is_warned_of(spark, pair, tmp_path):
    warnings = run_text(spark, JOINS, tmp_path, data={"a": pair[0], "b": pair[1]}).warnings
    assert {name for name in TYPES if any(f"'{name}' of b is text" in warning for warning in warnings)} == set(
        TYPES
    ) - {"id", "day"}
    assert any("'1.50'" in warning and "'1.5'" in warning for warning in warnings)
    with pytest.raises(lakechase.InconsistentError) as raised:
        run_text(
            spark, "X = Y :- a(id = I, amount = X), b(id = I, amount = Y).", tmp_path, data={"a": pair[0], "b": pair[1]}
        )
    assert "`types`" in raised.value.warnings[0]


def test_a_cell_of_another_type_is_an_error_unless_it_is_a_null_marker(spark, data, tmp_path):
    text = "?(#sum(A), #count()) :- orders(amount = A)."
    source = Source(data / "orders.csv", types={"Amount": "decimal(9, 2)"})
    with pytest.raises(lakechase.InputError, match=r"orders.csv:4: 'n/a' in the column 'amount' is no decimal"):
        run_text(spark, text, tmp_path, data=source)
    source = Source(data / "orders.csv", types=source.types, nulls=["n/a"])
    assert rows(run_text(spark, text, tmp_path, data=source, strict=True)) == {"q1": {("12.5", "3")}}


def test_a_changed_declaration_builds_a_new_version(data, tmp_path):
    def amounts(**options):
        source = Source(data / "orders.csv", **options)
        return rows(lakechase.run(Dlgp("?(A) :- orders(amount = A)."), data=source, store=tmp_path / "store"))["q1"]

    assert amounts() - amounts(nulls=["n/a"]) == {("n/a",)}


def check_nested(spark, tmp_path, form):
    path = tmp_path / f"t.{form}"
    if form == "jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in NESTED.drop(["blob"]).to_pylist()))
    else:
        write_deltalake(path, NESTED) if form == "delta" else pq.write_table(NESTED, path)
    result = run_text(spark, "?(I, #sum(N)) :- t(id = I, n = N).", tmp_path, data={"t": path})
    assert rows(result) == {"q1": {("a", "2"), ("b", "2")}}
    assert "t has 1 duplicate row(s)" in result.warnings[0]
    return path


@pytest.mark.parametrize("form", ["parquet", "delta", "jsonl"])
def test_nested_columns_count_by_their_content_and_cannot_be_read(spark, any_size, tmp_path, form):
    path = check_nested(spark, tmp_path, form)
    for text in ("?(T) :- t(tags = T).", "?(I) :- t(I,_,_,_,_)."):
        with pytest.raises(lakechase.InputError, match=r"nested|no text|takes 5"):
            run_text(spark, text, tmp_path, data={"t": path})


@pytest.mark.slow
def test_nested_columns_on_apache_spark(apache, large, tmp_path):
    check_nested(apache, tmp_path, "parquet")


def test_tables_of_one_predicate_are_lined_up_by_name(tmp_path):
    (tmp_path / "1.csv").write_text("a,b\nx,y\n")
    (tmp_path / "2.csv").write_text("B,A\nv,u\n")
    sources = [f"p={tmp_path / name}" for name in ("1.csv", "2.csv")]
    assert rows(run_text(None, "?(X) :- p(a = X).", tmp_path, data=sources)) == {"q1": {("x",), ("u",)}}


def test_a_table_feeds_a_recursive_aggregate(spark, tmp_path):
    data = {"d": pa.table({"node": ["a", "b"], "far": [0, 9]}), "e": pa.table({"x": ["a"], "y": ["b"], "w": [1]})}
    text = "d(node = Y, far = #min(D + W)) :- d(node = X, far = D), e(X,Y,W). ?(X,D) :- d(X,D)."
    found = run_text(spark, text, tmp_path, data=data).answers["q1"].to_arrow()
    assert found.sort_by("X").to_pydict() == {"X": ["a", "b"], "D": [0, 1]}


@pytest.mark.parametrize(
    "convert", [lambda table: table, pa.Table.to_pandas, pl.from_arrow], ids=["arrow", "pandas", "polars"]
)
def test_the_callers_tables_come_back_typed(spark, tmp_path, convert):
    text = "?(I,T,A,P,A * 2,I + 1) :- t(id = I, at = T, amount = A, paid = P)."
    answer = run_text(spark, text, tmp_path, data={"t": convert(TYPED)}).answers["q1"]
    found = answer.to_arrow().sort_by("I")
    assert found.columns[:4] == TYPED.select(["id", "at", "amount", "paid"]).columns
    assert (found["c5"].to_pylist(), found["c6"].type) == ([3, 20], pa.int64())
    assert answer.to_pandas()["A"].sum() == Decimal("11.5")
    assert {kind for _, kind in answer.frame.dtypes} == {"string"}


def test_a_named_index_is_a_column_and_other_objects_are_refused(tmp_path):
    frame = pd.DataFrame({"k": ["a"], "v": [None]}).set_index("k")
    assert rows(run_text(None, "?(K) :- t(k = K, v = V), not #known(V).", tmp_path, data={"t": frame})) == {
        "q1": {("a",)}
    }
    for data in ({"t": [1]}, {"t": pd.DataFrame({"k": [1, "a"]})}, {"t": pl.DataFrame({"k": [1]}).lazy()}, frame):
        with pytest.raises(lakechase.InputError):
            run_text(None, "?(K) :- t(k = K).", tmp_path, data=data)


def test_an_answer_shows_itself(spark, tmp_path):
    result = run_text(
        spark, "[q] ?(X) :- t(X). [b] ? :- t(X).", tmp_path, data={"t": pa.table({"x": [f"<{i}>" for i in range(12)]})}
    )
    lines = repr(result.answers["q"]).splitlines()
    assert lines[0].startswith("q: 12 rows; complete") and lines[1] == "X" and lines[-1] == "... 2 more"
    assert result.answers["q"]._repr_html_().count("<td>&lt;") == 10
    assert result.answers["b"].to_arrow().to_pydict() == {"holds": [True]}
    assert "answers=['q', 'b']" in repr(result)


def test_a_job_file_runs_from_python(data, tmp_path):
    (tmp_path / "r.dlgp").write_text("[total] ?(sum = #sum(A)) :- orders(amount = A).")
    job = 'rules = "r.dlgp"\nstore = "store"\nout = "out"\nstrict = true\n[[sources]]\npath = "data/orders.csv"\n'
    (tmp_path / "job.toml").write_text(job)
    with pytest.raises(lakechase.InputError, match="--strict"):
        lakechase.run_job(tmp_path / "job.toml")
    (tmp_path / "job.toml").write_text(job + 'nulls = ["n/a"]\ntypes = { amount = "decimal" }\n')
    assert lakechase.run_job(tmp_path / "job.toml").complete
    assert (tmp_path / "out/total.csv").read_text() == "sum\n12.5\n"


def test_warnings_are_listed_and_strict_writes_no_answer_also_from_a_reused_store(data, tmp_path):
    (tmp_path / "r.dlgp").write_text("[big] big(O) :- orders(id = O, amount = A), A > 5. ?(O) :- big(O).")
    command = ("run", "r.dlgp", "--data", data, "--store", "store", "--json")
    (warning,) = json.loads(cli_here(*command, cwd=tmp_path).stdout)["warnings"]
    assert warning.startswith("r.dlgp:1:7: 1 match of the rule big") and 'O = o3, A = "n/a"' in warning
    for again in (command, ("query", "r.dlgp", "--store", "store")):
        done = cli_here(*again, "--strict", "--out", "out", cwd=tmp_path)
        assert (done.returncode, done.stdout) == (2, "") and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("values", "head", "fails"),
    [
        ("1 2 3", "X * X + 1", False),
        ("1 2 x", "X + 1", True),
        ("1 2 100000000000", "X * X", True),
        ("1 2 0", "1 / X", True),
        ("60000000000000000000 50000000000000000000 1", "#sum(X)", True),
        ("1 2 3", "#sum(X) * 90000000000000000000", True),
    ],
)
def test_failures_are_found_whether_or_not_the_columns_are_looked_at_first(spark, scale, tmp_path, values, head, fails):
    result = run_text(spark, f"?({head}) :- t(X).", tmp_path, data={"t": pa.table({"x": values.split()})})
    assert len(result.warnings) == fails


def test_only_a_match_that_passes_the_other_conditions_is_warned_of(spark, data, tmp_path):
    text = (
        "vip(c1). ?(A * 2) :- orders(customer = C, amount = A), vip(C). ?(A * 2) :- orders(id = O, amount = A), O < o3."
    )
    assert run_text(spark, text, tmp_path, data=data).warnings == ()


def test_a_later_query_names_any_column_and_exports_use_the_heads_names(spark, data, tmp_path):
    text = 'spent(who = C, "in all" = #sum(A), orders = #count()) :- orders(customer = C, amount = A).'
    lakechase.run(Dlgp(text), data=data, store=tmp_path / "store", spark=spark)
    later = Dlgp('?(N,T) :- orders(Note = N, customer = C), spent(who = C, "in all" = T), T > 12.')
    assert rows(lakechase.query(tmp_path / "store", later, spark=spark)) == {"q1": {("rush", "12.5")}}
    done = lakechase.export(tmp_path / "store", tmp_path / "out", predicates=["spent"], format="parquet", spark=spark)
    assert pq.read_table(done["spent"].location).to_pylist() == [{"who": "c1", "in all": Decimal("12.5"), "orders": 2}]


def test_the_sql_carries_names_and_conditions(data):
    text = "big(O) :- orders(id = O, amount = A), A > 5."
    text += "?(O) :- big(O), orders(id = O, note = N), not #known(N), not returns(id = O)."
    database = duckdb.connect()
    database.read_csv(str(data / "orders.csv")).create_view("orders")
    database.execute("CREATE TABLE returns AS SELECT 'o2' AS id, 1 AS other")
    database.execute("CREATE TABLE big (c1 TEXT)")
    for given in ((), data):
        rewriting = lakechase.rewrite(Dlgp(text), dialect="duckdb", data=given)["q1"]
        assert rewriting.complete and database.sql(rewriting.sql).fetchall() == [("o1",)]
    assert re.search(r"orders\(id = O, amount = (V\d)\), \1 > 5", rewriting.dlgp)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("?(#count()) :- p(X).", "has an aggregate"),
        ("n(#count()) :- p(X). ?(N) :- n(N).", "reads n, an aggregate"),
        ("?(X) :- p(X,Y), p(a = X).", "both by name and by position"),
    ],
)
def test_rewrite_refuses_by_name(text, why):
    with pytest.raises(lakechase.InputError, match=why):
        lakechase.rewrite(Dlgp(text))


def test_containment_drops_no_condition():
    rules = Dlgp("[all] ?(X) :- p(X). [some] ?(X) :- p(X), X > 1.")
    assert [lakechase.contains(rules, *pair).outcome for pair in (("some", "all"), ("all", "some"))] == [
        "yes",
        "unproven",
    ]


def test_explain_shows_conditions_and_contributions(spark, tmp_path):
    lakechase.run(ROOT / "tests/cases/language/company_control.dlgp", store=tmp_path, spark=spark)
    found = lakechase.explain(tmp_path, "controls(a,d)", spark=spark)
    stake, condition = (found.steps[at] for at in found.steps[0].premises)
    assert (stake.fact, condition.fact) == ("stake(a,d,50.5)", "50.5 > 50")
    assert [found.steps[at].fact for at in stake.premises] == ["#sum(25.5)", "#sum(25)"]


def test_explain_lists_the_matches_that_count(spark, data, tmp_path):
    lakechase.run(Dlgp("t(#sum(A)) :- orders(amount = A)."), data=data, store=tmp_path / "store", spark=spark)
    steps = lakechase.explain(tmp_path / "store", "t(T)", spark=spark).steps
    assert sorted(step.fact for step in steps if step.kind == "contribution") == ["#sum(10)", "#sum(2.50)"]


@pytest.mark.parametrize("form", ["parquet", "jsonl"])
def test_a_later_query_cannot_read_a_nested_column(tmp_path, form):
    path = tmp_path / f"o.{form}"
    if form == "jsonl":
        path.write_text('{"id": 2, "z": "flat"}\n{"id": 1, "z": [1, true]}\n')
    else:
        pq.write_table(pa.table({"id": [2, 1], "z": [b"a", b"b"]}), path)
    lakechase.run(lakechase.Dlgp("?(I) :- o(id = I)."), data=path, store=tmp_path / "s")
    for query in ("?(Z) :- o(z = Z).", "?(I) :- o(I,Z).", "?(I) :- o(id = I), not o(I,flat)."):
        with pytest.raises(lakechase.InputError, match="'z' of o is nested or binary"):
            lakechase.query(tmp_path / "s", lakechase.Dlgp(query))
    assert rows(lakechase.query(tmp_path / "s", lakechase.Dlgp("?(I) :- o(I,_)."))) == {"q1": {("1",), ("2",)}}


def test_pandas_keeps_whole_numbers_beside_a_null(tmp_path):
    data = {"t": pa.table({"k": ["a", "b"], "i": [2**53 + 1, None]})}
    result = lakechase.run(lakechase.Dlgp("?(K,I) :- t(K,I)."), data=data, store=tmp_path, keep_missing=True)
    assert dict(result.answers["q1"].to_pandas().dropna().values) == {"a": 2**53 + 1}


@pytest.mark.parametrize(("types", "warns"), [({"A": "int"}, False), ({"2": "int"}, False), ({"a": "string"}, True)])
def test_white_space_is_kept_only_in_a_text(tmp_path, types, warns):
    (tmp_path / "t.csv").write_text("id,a\nx, 5\n")
    source = lakechase.Source(tmp_path / "t.csv", types=types)
    result = lakechase.run(lakechase.Dlgp("?(A) :- t(a = A)."), data=source, store=tmp_path / "s")
    assert (rows(result), "white space" in str(result.warnings)) == ({"q1": {(" 5" if warns else "5",)}}, warns)


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["x", "y"])])
def test_categories_of_polars_are_texts(spark, tmp_path, kind):
    plain = pl.Series(["x", "y", None], dtype=kind)
    frame = pl.DataFrame({"id": [1, 2, 3], "c": plain}).with_columns(
        listed=pl.concat_list("c"), packed=pl.struct("id", "c"), fixed=pl.concat_arr("c")
    )
    result = run_text(spark, "?(I,C) :- t(id = I, c = C).", tmp_path, data={"t": frame})
    assert rows(result) == {"q1": {("1", "x"), ("2", "y")}}


def test_categories_of_pandas_are_values_or_nested(spark, tmp_path):
    frame = pd.DataFrame({"id": pd.Categorical([1, 5]), "band": pd.cut([1, 5], 2), "c": pd.Categorical(["x", "y"])})
    result = run_text(spark, "?(I,C) :- t(id = I, c = C).", tmp_path, data={"t": frame})
    assert rows(result) == {"q1": {("1", "x"), ("5", "y")}}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("@key order(id) ?(X) :- orders(id = X).", "order has no source and no rule, so its key checks nothing"),
        ('?(X) :- orders(id = X), contains(X,"1").', "did you mean #contains?"),
        ("need(e,word). uses(e,f,2). need(Y,#sum(Q * N)) :- need(X,Q), uses(X,Y,N).", "for example need(e,word)"),
    ],
)
def test_a_warning_is_in_the_users_words(data, tmp_path, text, said):
    warnings = run_text(None, text + " ?(X) :- orders(id = X).", tmp_path, data=data).warnings
    assert sum(said in warning for warning in warnings) == 1


def test_a_key_of_a_table_or_of_derived_facts_gets_no_warning(data, tmp_path):
    text = "@key orders(id) @key seen(id) seen(id = X) :- orders(id = X). ?(X) :- seen(id = X)."
    assert not run_text(None, text, tmp_path, data=data).warnings


def test_a_witness_shows_the_expression_and_no_variable_of_the_planner():
    text = "p(a = Y, b = _, c = X + 1) :- p(b = Y, c = X), q(Y). @key p(a)"
    witnesses = lakechase.analyze(lakechase.Dlgp(text)).witnesses
    assert "it goes on as _ in r1, where the head atom p(Y,_,X + 1) lacks it" in witnesses["sticky"]
    assert "since p(Y,_,X + 1) sets the key" in witnesses["non_conflicting"]
