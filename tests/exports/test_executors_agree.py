"""The local executor exports what a session does, or leaves the table to one."""

import json
import random
import struct
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import lakechase
from lakechase.engines.frame_compat import from_arrow
from lakechase.exports import local_table
from lakechase.exports.frame_table import FrameTable
from lakechase.exports.table_writers import write_table
from lakechase.relations import sql_rows
from lakechase.relations.database import Database
from lakechase.relations.frame_rows import FrameRows
from lakechase.sources.value_text_arrow import texts
from lakechase.sources.value_text_sql import literal

pytestmark = pytest.mark.quick_cases(2)

FORMATS = ["delta", "parquet", "csv"]
# Three values of each type, with the ends of its range.
VALUES = {
    "tinyint": pa.array([-128, 0, 127], pa.int8()),
    "smallint": pa.array([-32768, 0, 32767], pa.int16()),
    "int": pa.array([-(2**31), 0, 2**31 - 1], pa.int32()),
    "bigint": pa.array([-(2**63), 0, 2**63 - 1]),
    "float": pa.array([1e-45, 0.1, 3.4028235e38], pa.float32()),
    "double": pa.array([5e-324, 2e23, -1.7976931348623157e308]),
    "decimal": pa.array(map(Decimal, ["-99999999.99", "0", "0.1"]), pa.decimal128(10, 2)),
    "fraction": pa.array(map(Decimal, ["-0.999999999", "0", "0.000010001"]), pa.decimal128(9, 9)),
    "wide decimal": pa.array(map(Decimal, ["-9999999999999.99", "7", "1.1"]), pa.decimal128(38, 2)),
    "boolean": pa.array([True, False, True]),
    "date": pa.array([date(1900, 1, 1), date(2024, 2, 29), date(9999, 12, 31)]),
    "old date": pa.array([date(1899, 12, 31), date(2024, 2, 29), date(1, 1, 1)]),
    "timestamp": pa.array([datetime(y, 12, 31, 23, 59, 59, n, UTC) for y, n in ((1900, 1), (2020, 0), (9999, 999))]),
    "timestamp_ntz": pa.array([datetime(1969, 1, 1), datetime(2021, 3, 14, 2, 30), datetime(2030, 1, 1, 0, 0, 0, 500)]),
    "nanoseconds": pa.array([1, 1000, 10**18], pa.timestamp("ns", "UTC")),
    "=text": pa.array(["", '=a,"b"\r\n\0', "\uff1d é" * 40]),
}
NOT_FINITE = {"ratio": pa.array([float("nan"), float("inf"), 1.5])}
NUMBERS = ["0", "-0", "+1", "01", " 1", "1 ", "1.", ".5", "1.0", "0.5", "-0.05", "0.005", "1e3", "0x10", "1_0", "1d"]
NUMBERS += ["", "-", "128", "-128", "32768", "2147483648", "16777217", "9007199254740993", "9223372036854775808"]
NUMBERS += ["NaN", "nan", "Infinity", "-Infinity", "inf", "9" * 38, "9" * 39, "1" + "0" * 400, "\u0661", "_:n1", "1\n"]
DAYS = ["2021-03-04", "2021-3-4", "2021-02-29", "1899-12-31", "10000-01-01", "2021-03", "20210304", "2021-03-04 "]
CLOCKS = ["T02:30:00Z", " 02:30:00Z", "T02:30:00", "T02:30Z", "T24:00:00Z", "T23:59:60Z", "T02:30:00+01:00", "Z"]
CLOCKS += ["T02:30:00.0Z", "T02:30:00.000001Z", "T02:30:00.0000001Z", "T02:30:00.50Z", "T00:00:00ZZ"]
MOMENTS = [*DAYS, *(day + CLOCKS[0] for day in DAYS), *(DAYS[0] + clock for clock in CLOCKS)]
NUMERIC = ["tinyint", "smallint", "int", "bigint", "float", "double", "decimal(2,2)", "decimal(38, 0)", "decimal(38,9)"]
BORDERLINE = dict.fromkeys(NUMERIC, NUMBERS) | dict.fromkeys(["date", "timestamp", "timestamp_ntz"], MOMENTS)
BORDERLINE["boolean"] = ["true", "false", "True", "TRUE", "1", "0", "t", "yes", " true", ""]


class NoSession:
    def __getattr__(self, name):
        pytest.fail("the session was used")


def store_of(folder, columns, rules=""):
    pq.write_table(pa.table(columns), folder / "p.parquet")
    terms = ", ".join(f"X{i}" for i in range(len(columns)))
    text = f"copy({terms}) :- p({terms}). {rules}"
    lakechase.run(lakechase.Dlgp(text), data=folder / "p.parquet", store=folder / "store", executor="local")
    return folder / "store"


def content(location):
    """The schema and the rows, in a form that compares."""
    if location.endswith(".csv"):
        header, *lines = Path(location).read_bytes().split(b"\r\n")
        return header, sorted(lines)
    if location.endswith(".parquet"):
        table = pq.read_table(location)
        schema = [(field.name, str(field.type).replace("Etc/UTC", "UTC")) for field in table.schema]
    else:
        delta = DeltaTable(location)
        schema = delta.schema().to_json()
        table = pq.read_table(delta.file_uris(), partitioning=None) if delta.file_uris() else pa.table({})
    return schema, sorted(zip(*(texts(column.combine_chunks()).to_pylist() for column in table.columns), strict=True))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("flags", [False, True], ids=["plain", "with nulls and escapes"])
@pytest.mark.quick_cases(1)
def test_every_type_is_exported_alike(sail, tmp_path, format, flags):
    columns = VALUES | {"unknown": pa.array([1, 2, None])} if flags else VALUES
    if format != "delta":
        columns = columns | NOT_FINITE
    store = store_of(tmp_path, columns, "q(a). r(X, Y) :- q(X). none(X) :- r(X, X).")
    queries = lakechase.Dlgp("[yes] ? :- q(a). [no] ? :- q(b). [stranger] ?(X, zz) :- q(X).")
    options = {"predicates": ["p", "copy", "r", "none"], "queries": queries, "format": format}
    options |= {"keep_nulls": flags, "escape_formulas": flags}
    local = lakechase.export(store, tmp_path / "local", spark=NoSession(), executor="local", **options)
    frames = lakechase.export(store, tmp_path / "frames", spark=sail, executor="frames", **options)
    assert len(local) == 7 and len(content(local["copy"].location)[1]) >= 3
    for name, table in frames.items():
        assert content(local[name].location) == content(table.location), name
        assert (local[name].complete, local[name].reason) == (table.complete, table.reason)


def kept_by_both(sail, columns, kind):
    table = pa.table({f"c{i}": pa.array(column, pa.string()) for i, column in enumerate(columns)})
    wanted = dict.fromkeys(range(len(columns)), kind)
    with local_table.computed(sql_rows.from_arrow(Database(), table)) as local:
        kept = local.unchanged_by(wanted)
    in_session = FrameTable(from_arrow(sail, table), len(columns)).unchanged_by(wanted)
    assert [columns[i] for i in kept.keys() ^ in_session.keys()] == []
    return kept


@pytest.mark.parametrize("kind", BORDERLINE)
@pytest.mark.quick_cases(3)
def test_the_same_texts_fit_a_type(sail, kind):
    assert 0 < len(kept_by_both(sail, [[text, None] for text in BORDERLINE[kind]], kind)) < len(BORDERLINE[kind])


@pytest.mark.parametrize(("kind", "code", "arrow"), [("float", "f", pa.float32()), ("double", "d", pa.float64())])
def test_any_floating_number_comes_back_alike(sail, tmp_path, kind, code, arrow):
    bits = random.Random(1).randbytes(2000 * struct.calcsize(code))
    numbers = texts(pa.array(struct.unpack(f"2000{code}", bits), arrow))
    table = pa.table({"c0": numbers})
    for name, rows in (("a", sql_rows.from_arrow(Database(), table)), ("b", FrameRows(from_arrow(sail, table)))):
        location = write_table(rows, name, str(tmp_path), format="parquet", columns=[("x", kind)])
        assert content(location) == ([("x", kind)], sorted(zip(numbers.to_pylist(), strict=True)))


@pytest.mark.slow
def test_apache_spark_finds_every_value_through_the_statistics(apache, tmp_path):
    store = store_of(tmp_path, VALUES)
    location = lakechase.export(store, tmp_path / "out", predicates=["p"], executor="local")["p"].location
    frame = apache.read.format("delta").load(location)
    rows = frame.selectExpr(*(f"CAST(`{name}` AS STRING)" for name in frame.columns)).collect()
    assert len(rows) == 3
    for row in rows:
        cells = zip(frame.dtypes, row, strict=True)
        same = " AND ".join(f"`{name}` = CAST({literal(cell)} AS {kind})" for (name, kind), cell in cells)
        assert len(frame.where(same).collect()) == 1, same


@pytest.mark.parametrize("format", FORMATS)
def test_the_executors_replace_each_others_exports(sail, tmp_path, format):
    steps = [
        ("frames", {"a": [1, 2]}),
        ("local", {"a": ["x"]}),
        ("local", {"A": [datetime(2020, 1, 1)], "b": [1.5]}),
        ("frames", {"b": [datetime(2021, 1, 1)]}),
        ("local", {"b": [3], "a": [True]}),
    ]
    ids = set()
    for number, (executor, columns) in enumerate(steps):
        (tmp_path / str(number)).mkdir()
        store = store_of(tmp_path / str(number), columns)
        options = {"predicates": ["p"], "format": format}
        session = sail if executor == "frames" else NoSession()
        found = lakechase.export(store, tmp_path / "out", spark=session, executor=executor, **options)["p"].location
        fresh = lakechase.export(store, tmp_path / f"{number}/out", spark=sail, executor="frames", **options)
        assert content(found) == content(fresh["p"].location)
        if format == "delta":
            ids.add(DeltaTable(found).metadata().id)
            assert len(ids) == 1 and DeltaTable(found).version() == number


def check_left_to_a_session(sail, caplog, store, out, reason, format="delta"):
    caplog.set_level("INFO", "lakechase")
    found = lakechase.export(store, out, predicates=["p"], format=format, spark=sail, executor="local")
    assert reason in caplog.text
    return Path(found["p"].location)


@pytest.mark.parametrize("out", ["my [out]", "a%20b", "a\\b"])
def test_a_delta_table_with_an_odd_path_is_left_to_a_session(sail, tmp_path, caplog, out):
    store = store_of(tmp_path, {"a": [1]})
    table = check_left_to_a_session(sail, caplog, store, tmp_path / out, "special character")
    assert [pq.ParquetFile(file).read().to_pydict() for file in table.glob("*.parquet")] == [{"a": [1]}]
    assert {path.name for path in tmp_path.iterdir()} == {"p.parquet", "store", out}


def test_statistics_that_would_miss_nan_are_not_written_locally(sail, tmp_path, caplog):
    store = store_of(tmp_path, NOT_FINITE)
    check_left_to_a_session(sail, caplog, store, tmp_path / "out", "NaN")
    found = lakechase.export(store, tmp_path / "out", predicates=["p"], format="parquet", executor="local")
    (file,) = Path(found["p"].location).iterdir()
    assert pq.read_metadata(file).row_group(0).column(0).statistics is None


def test_long_decimals_keep_exact_statistics(sail, tmp_path, caplog):
    number = Decimal("12345678901234567890.12")
    store = store_of(tmp_path, {"a": pa.array([number], pa.decimal128(38, 2))})
    table = check_left_to_a_session(sail, caplog, store, tmp_path / "out", "more than 15 digits")
    added = json.loads((table / f"_delta_log/{0:020}.json").read_text().splitlines()[-1])["add"]
    assert json.loads(added["stats"], parse_float=Decimal)["maxValues"] == {"a": number}


def test_a_delta_table_with_other_properties_is_left_to_a_session(sail, tmp_path, caplog):
    store = store_of(tmp_path, {"a": [1]})
    table = lakechase.export(store, tmp_path / "out", predicates=["p"], executor="local")["p"].location
    write_deltalake(table, pa.table({"a": [2]}), mode="append")
    DeltaTable(table).alter.set_table_properties({"delta.checkpointInterval": "50"})
    check_left_to_a_session(sail, caplog, store, tmp_path / "out", "delta.checkpointInterval")
    assert content(table)[1] == [("1",)]


def test_a_csv_folder_is_left_to_a_session(sail, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("lakechase.exports.table_writers.MAX_ONE_FILE_ROWS", 1)
    store = store_of(tmp_path, {"a": [1, 2]})
    assert check_left_to_a_session(sail, caplog, store, tmp_path / "out", "too many rows", "csv").is_dir()


@pytest.mark.parametrize("format", FORMATS)
def test_a_failure_in_the_middle_keeps_the_earlier_export(tmp_path, monkeypatch, format):
    store = store_of(tmp_path, {"a": ["x", "y"]})
    options = {"predicates": ["p"], "format": format, "executor": "local"}
    location = lakechase.export(store, tmp_path / "out", **options)["p"].location
    before = content(location)
    batches = Database.batches

    def cut_short(database, query):
        yield next(batches(database, query)).slice(0, 1)
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(lakechase.LakechaseError, match=r"No space|disk is full"):
        patch.setattr(Database, "batches", cut_short)
        lakechase.export(store, tmp_path / "out", **options)
    assert content(location) == before
    assert content(lakechase.export(store, tmp_path / "out", **options)["p"].location) == before
