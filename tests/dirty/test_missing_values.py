"""Rows with a NULL of the input, and the labels of nulls in an export."""

import csv
import datetime
import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

import lakechase
from support import cli_here, rows, run_text, snapshot

pytestmark = pytest.mark.quick_cases(3, frames=1)

ORDERS = 'o(1,c,x). o(2,c,N). o(3,d,M). o(4,d,""). '

# The certain rows, and those that hold a NULL, with ? for it.
ANSWERS = {
    "a column": (ORDERS + "?(O,N) :- o(O,c,N).", "1|x", "2|?"),
    "that is not asked for": (ORDERS + "?(O) :- o(O,c,N).", "1 2", ""),
    "two unknowns stay two": (ORDERS + "?(N) :- o(O,C,N), O > 1, O < 4.", "", "? ?"),
    "through a rule": (ORDERS + "t(N,O) :- o(O,c,N). ?(O,N) :- t(N,O).", "1|x", "2|?"),
    "beside a computed value": (ORDERS + "?(floor(O) + 1,N) :- o(O,c,N).", "2|x", "3|?"),
    "a group": (ORDERS + "?(N,#count()) :- o(O,c,N).", "x|1", "?|1"),
    "a sum of nothing known": (ORDERS + "?(O,#count(),#sum(N)) :- o(O,c,N), O > 1.", "", "2|1|?"),
    "a group with some values": (
        "a(k,1). a(k,N). a(l,M). ?(K,#avg(A),#count()) :- a(K,A).",
        "k|1.000000000|2",
        "l|?|1",
    ),
    "extremes": ("a(k,x). a(l,M). ?(K,#min(A),#max(length(A))) :- a(K,A).", "k|x|1", "l|?|?"),
    "computed from an aggregate": ("a(k,4). a(l,M). ?(K,floor(#max(A) / 2)) :- a(K,A).", "k|2", "l|?"),
    "without a group": ("a(k,N). ?(#count(),#max(A)) :- a(K,A).", "", "1|?"),
    "but not without a match": ("a(k,N). ?(#count(),#max(A)) :- a(l,A).", "", ""),
    "no invented value": (ORDERS + "b(O,N,B) :- o(O,c,N). ?(N,B) :- b(O,N,B).", "", ""),
    "unless a merge gives it one": (
        ORDERS + "b(O,B) :- o(O,c,N). B = N :- b(O,B), o(O,c,N). ?(B) :- b(O,B).",
        "x",
        "?",
    ),
    "none that a merge has found": ("A = B :- m(K,A), m(K,B). m(k,N). m(k,a). ?(V) :- m(K,V).", "a", ""),
    "through a rewriting": (ORDERS + "f(X,Y), p(Y) :- p(X). p(N) :- o(O,c,N). ?(X) :- f(X,Y), f(Y,Z).", "x", "?"),
    "on every choice": (ORDERS + "a(N) | b(N) :- o(O,c,N). c(X) :- a(X). c(X) :- b(X). ?(X) :- c(X).", "x", "?"),
}


def listed(answer):
    table = answer.to_arrow().to_pylist()
    return sorted("|".join("?" if cell is None else str(cell) for cell in row.values()) for row in table)


@pytest.mark.parametrize("name", ANSWERS)
def test_what_is_left_out(spark, tmp_path, name):
    text, certain, missing = ANSWERS[name]
    answer = run_text(spark, text, tmp_path).answers["q1"]
    assert (listed(answer), answer.left_out) == (certain.split(), len(missing.split()))
    kept = run_text(spark, text, tmp_path, keep_missing=True).answers["q1"]
    assert (listed(kept), kept.left_out) == (sorted([*certain.split(), *missing.split()]), 0)


@pytest.mark.slow
def test_what_is_left_out_on_apache_spark(apache, tmp_path):
    test_what_is_left_out(apache, tmp_path, "extremes")


def test_a_rule_warns_of_groups_with_no_value_to_aggregate(spark, tmp_path):
    text = "a(k,1). a(k,N). a(l,M). a(m,O). [spent] s(K,#sum(A),#count()) :- a(K,A){}. ?(K,S,N) :- s(K,S,N)."
    result = run_text(spark, text.format(""), tmp_path)
    (warning,) = result.warnings
    assert "2 group(s) of the rule spent gave no fact" in warning and rows(result) == {"q1": {("k", "1", "2")}}
    assert not run_text(spark, text.format(", #known(A)"), tmp_path).warnings


def test_the_command_counts_them_or_writes_them(executor, tmp_path):
    (tmp_path / "r.dlgp").write_text(ORDERS + "[q] ?(O,N) :- o(O,d,N).")
    assert "1 row, and 1 left out for a NULL" in cli_here("run", "r.dlgp", "--store", "s", cwd=tmp_path).stdout
    done = cli_here("query", "r.dlgp", "--store", "s", "--out", "o", "--keep-missing", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["queries"]["q"].items() >= {"rows": 2, "left_out": 0, "complete": True}.items()
    assert (tmp_path / "o/q.csv").read_bytes() == b'O,N\r\n3,\r\n4,""\r\n'


@pytest.mark.parametrize("format", ["delta", "parquet"])
def test_a_null_does_not_retype_an_export(spark, tmp_path, caplog, format):
    day = datetime.date(2024, 1, 2)

    def night(quantity, **options):
        table = pa.table({"id": [1, 2], "quantity": [5, quantity], "day": [day, day if quantity else None]})
        rules = lakechase.Dlgp("t(I,Q,D) :- e(I,Q,D).")
        lakechase.run(rules, data={"e": table}, store=tmp_path / "s", spark=spark)
        done = lakechase.export(tmp_path / "s", tmp_path / "t", predicates=["t"], format=format, **options)["t"]
        written = DeltaTable(done.location).to_pyarrow_table() if format == "delta" else pq.read_table(done.location)
        return written.sort_by("id"), done.left_out

    first, _ = night(6, keep_missing=True)
    second, _ = night(None, keep_missing=True)
    assert second.schema.types == first.schema.types == [pa.int64(), pa.int64(), pa.date32()]
    assert second.to_pylist()[1] == {"id": 2, "quantity": None, "day": None}
    assert night(None)[1] == 1
    assert "changes the type" not in caplog.text
    night(None, keep_nulls=True)
    assert "changes the type of quantity from bigint to string, of day from date to string" in caplog.text


def labelled(spark, folder, text, data, **options):
    lakechase.run(lakechase.Dlgp(text), data=data, store=folder / "s", spark=spark, rebuild=True, **options)
    before = snapshot(folder / "s")
    lakechase.export(folder / "s", folder / "t", predicates=["t"], format="csv", keep_nulls=True, spark=spark)
    assert snapshot(folder / "s") == before
    assert not list((folder / "t").glob("*/work-*"))
    with (folder / "t/t.csv").open(newline="") as stream:
        return set(map(tuple, list(csv.reader(stream))[1:]))


LABELLED = {
    "invented for a value": "t(E,A,B) :- e(E,D).",
    "for an invented value": "h(D,H) :- e(E,D). c(H,C) :- h(D,H). t(E,H,C) :- e(E,D), h(D,H), c(H,C).",
    "merged": """h(D,H), x(H) :- e(E,D). h(D,H), y(H) :- e(E,D). H = G :- h(D,H), h(D,G).
        c(H,C) :- x(H), y(H). t(E,H,C) :- e(E,D), h(D,H), c(H,C).""",
    "unknown in the input": "t(E,N,C) :- u(E,N).",
}


@pytest.mark.parametrize("name", LABELLED)
def test_labels_last_from_night_to_night(spark, tmp_path, name):
    def night(numbers, text):
        random.Random(len(numbers)).shuffle(numbers)
        ids = [f"e{n}" for n in numbers]
        e = pa.table({"id": ids, "department": [f"d{n // 4}" for n in numbers]})
        u = pa.table({"id": ids, "note": pa.array([None] * len(ids), pa.string())})
        return labelled(spark, tmp_path, text, {"e": e, "u": u})

    first = night(list(range(40)), LABELLED[name])
    second = night(list(range(4, 50)), "other(X,Y) :- e(X,Z). " + LABELLED[name])
    assert len(first) == 40 and len(first & second) == 36
    labels = [cell for row in first for cell in row[1:]]
    assert all(label.startswith("_:n") for label in labels)
    assert len(set(labels)) == (20 if "h(D,H)" in LABELLED[name] else 80)


@pytest.mark.slow
def test_labels_on_apache_spark_are_those_of_the_driver(apache, tmp_path):
    text = "e(1,a). e(2,N). " + LABELLED["for an invented value"]
    on_spark = labelled(apache, tmp_path, text, {})
    lakechase.export(tmp_path / "s", tmp_path / "l", predicates=["t"], format="csv", keep_nulls=True, executor="local")
    assert on_spark == {tuple(line.split(",")) for line in (tmp_path / "l/t.csv").read_text().splitlines()[1:]}


def test_different_nulls_never_share_a_label(spark, tmp_path):
    text = "e(a,N). e(a,M). t(X,N,Y) :- e(X,N). t(X,N,Z) :- e(X,N)."
    found = labelled(spark, tmp_path, text, {}, variant="semi-oblivious")
    assert (len({row[1] for row in found}), len({row[2] for row in found})) == (2, 4)
