"""An export keeps its columns' names, and a reader that trusts its bounds finds every row."""

import math
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

import lakechase
from lakechase.answers.arrow_values import NeedsSession
from lakechase.exports.column_names import chosen_names
from lakechase.exports.table_writers import write_table
from lakechase.relations import sql_rows
from lakechase.relations.database import Database
from lakechase.relations.frame_rows import FrameRows

pytestmark = pytest.mark.quick_cases(3, frames=1)

NAMES = ["Net Amount", "Tax (%)", "a.b", "x=`y`;{z},", " é"]


@pytest.fixture(params=["local", "sail", pytest.param("apache", marks=[pytest.mark.spark, pytest.mark.slow])])
def export(request, tmp_path):
    """Writes the table p, from each column's type and texts, and gives its location."""

    def write(columns, format="delta", out=tmp_path):
        texts = pa.table({f"c{i}": pa.array(own, pa.string()) for i, (_, own) in enumerate(columns.values())})
        options = {"format": format, "columns": [(name, kind) for name, (kind, _) in columns.items()]}
        if request.param == "local":
            try:
                return write_table(sql_rows.from_arrow(Database(), texts), "p", str(out), **options)
            except NeedsSession:
                pass
        session = request.getfixturevalue("apache" if request.param == "apache" else "sail")
        return write_table(FrameRows(session.createDataFrame(texts).coalesce(1)), "p", str(out), **options)

    return write


def rows(location, condition=None):
    if location.endswith(".parquet"):
        return pq.read_table(location, filters=condition).to_pylist()
    return DeltaTable(location).to_pyarrow_dataset().to_table(filter=condition, use_threads=False).to_pylist()


def numbered(names, value="1"):
    return dict.fromkeys(names, ("bigint", [value]))


@pytest.mark.parametrize("format", ["delta", "parquet"])
def test_names_are_kept(export, sail, caplog, format):
    export(numbered(NAMES[:2], "0"), format)
    location = export(numbered(NAMES), format)
    for name in NAMES:
        assert rows(location, pc.field(name) > 0) == [dict.fromkeys(NAMES, 1)]
    assert sail.read.format(format).load(location).toArrow().to_pylist() == [dict.fromkeys(NAMES, 1)]
    assert "writes the column" not in caplog.text


@pytest.mark.parametrize("format", ["delta", "parquet"])
def test_an_earlier_export_keeps_its_names(export, caplog, format):
    export(numbered(["Net_Amount"]), format)
    assert rows(export(numbered(NAMES[:2], "2"), format)) == [{"Net_Amount": 2, "Tax (%)": 2}]
    assert "writes the column 'Net Amount' as 'Net_Amount'" in caplog.text


def test_names_that_no_table_can_have_are_warned_of(export, caplog):
    assert list(rows(export(numbered(["X", "x", "a\nb"])))[0]) == ["X", "x_2", "a_b"]
    assert "'x' as 'x_2', 'a\\nb' as 'a_b'" in caplog.text


def test_a_new_column_takes_no_name_from_an_earlier_one():
    assert chosen_names(["a b", "a_b"], earlier=["a_b"]) == ["a b", "a_b"]
    assert chosen_names(["a b", "a_b"], earlier=["a_b", "a_b_2"]) == ["a_b", "a_b_2"]


BOUNDED = [
    ("decimal(12,6)", ["0.000001", "0.000005"], Decimal),
    ("decimal(12,6)", ["-0.000009", "1"], Decimal),
    ("decimal(15,5)", ["0.00001", "9999999999.99999"], Decimal),
    ("decimal(15,0)", ["-999999999999999", "100000000000000"], Decimal),
    ("decimal(38,18)", ["0.000000000000000001", "12345678901234567890.000000000000000001"], Decimal),
    ("bigint", [str(2**62 + 1), str(2**62 + 3)], int),
    ("double", ["0.0000001", "1" + "0" * 30], float),
    ("double", ["-Infinity", "1.5", "Infinity"], float),
    ("string", ["a" * 99 + "b", "a" * 99 + "c", "\U0001f600" * 40], str),
    ("timestamp", ["2020-01-01T00:00:00.001Z", "2020-01-01T00:00:00.002Z"], datetime.fromisoformat),
]


@pytest.mark.parametrize(("kind", "texts", "parse"), BOUNDED, ids=[case[0] for case in BOUNDED])
def test_a_filter_finds_every_value(export, request, kind, texts, parse):
    if request.node.get_closest_marker("spark") and kind == "decimal(38,18)":
        pytest.skip("Delta's own writer gives the true bound 1E-18, which deltalake cannot read")
    location = export({"v": (kind, texts), "k": ("int", ["1"] * len(texts))})
    for value in map(parse, texts):
        assert rows(location, pc.field("v") == value) == [{"v": value, "k": 1}]


@pytest.mark.parametrize("format", ["delta", "parquet"])
def test_no_bounds_hide_nan(export, sail, format):
    location = export({"v": ("double", ["1.5", "NaN"])}, format)
    assert any(math.isnan(row["v"]) for row in rows(location, pc.field("v") != 1.5))
    assert sum(math.isnan(row.v) for row in sail.read.format(format).load(location).collect()) == 1


def test_our_own_commits_continue_the_table(export, tmp_path, load):
    out = tmp_path / "a b"
    location = export(numbered(["a"]), out=out)
    first = DeltaTable(location).metadata().id
    moment = ("timestamp_ntz", ["2020-01-02T03:04:05Z"])
    for text in ("NaN", "Infinity"):
        export({"Net Amount": ("double", [text]), "at": moment}, out=out)
        assert load(location)["p"] == [(text, *moment[1])]
    assert rows(export(numbered(["a"], "2"), out=out)) == [{"a": 2}]
    assert (DeltaTable(location).metadata().id, DeltaTable(location).version()) == (first, 3)


@pytest.mark.slow
def test_our_own_commit_on_an_object_store(sail, s3):
    for text in ("NaN", "Infinity"):
        frame = FrameRows(sail.sql(f"SELECT '{text}' AS c0"))
        location = write_table(frame, "p", s3, format="delta", columns=[("v", "double")])
    assert sail.read.format("delta").load(location).collect() == [(math.inf,)]


@pytest.mark.slow
def test_apache_spark_reads_the_names_that_the_local_executor_keeps(apache, tmp_path):
    pq.write_table(pa.table({name: [1] for name in NAMES}), tmp_path / "p.parquet")
    lakechase.run(lakechase.Dlgp("q(A) :- p(A,B,C,D,E)."), data=tmp_path / "p.parquet", store=tmp_path / "store")
    location = lakechase.export(tmp_path / "store", tmp_path / "out", predicates=["p"], executor="local")["p"].location
    found = apache.read.format("delta").load(location).where("`Net Amount` = 1 AND `a.b` = 1").collect()
    assert [row.asDict() for row in found] == [dict.fromkeys(NAMES, 1)]
