import datetime as dt
import math
import random
import struct
from contextlib import contextmanager
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from chaseplan.errors import InputError
from lakechase.sources import Source
from lakechase.sources.value_text_arrow import texts

MOMENT = dt.datetime(2021, 3, 14, 2, 30)
CASES = [
    (pa.int32(), {42: "42", -1: "-1"}),
    (pa.int64(), {2**60: "1152921504606846976"}),
    (pa.decimal128(10, 2), {Decimal(42): "42", Decimal("1.50"): "1.5", Decimal(100): "100", Decimal(0): "0"}),
    (pa.decimal128(38, 18), {Decimal("-1.5e-8"): "-0.000000015", Decimal(0): "0"}),
    (pa.decimal128(5, 0), {Decimal(100): "100"}),
    (pa.float32(), {42.0: "42", 0.1: "0.1", 1e10: "10000000000", 1e-7: "0.0000001"}),
    (pa.float64(), {42.0: "42", -0.0: "0", 1e10: "10000000000", 2e23: "2" + "0" * 23, -1.5e-7: "-0.00000015"}),
    (pa.float64(), {2.0**60: "1152921504606846976", 123456789.125: "123456789.125", 1e-5: "0.00001"}),
    (pa.float64(), {math.nan: "NaN", math.inf: "Infinity", -math.inf: "-Infinity"}),
    (pa.bool_(), {True: "true", False: "false"}),
    (pa.date32(), {dt.date(2021, 3, 4): "2021-03-04"}),
    (
        pa.timestamp("us"),
        {MOMENT: "2021-03-14T02:30:00Z", MOMENT.replace(microsecond=120): "2021-03-14T02:30:00.00012Z"},
    ),
    (pa.timestamp("us", "UTC"), {MOMENT: "2021-03-14T02:30:00Z", -500_000: "1969-12-31T23:59:59.5Z"}),
    (pa.timestamp("ms", "Asia/Tokyo"), {10_000: "1970-01-01T00:00:10Z"}),
    (pa.large_string(), {"é": "é"}),
    (pa.string(), {"": "", " 007 ": " 007 ", "a\0b": "a\0b"}),
]


def typed_table():
    """A column for each case, and its rows as text."""
    columns = [pa.array([*case, *[None] * (6 - len(case))], kind) for kind, case in CASES]
    rows = zip(*([*case.values(), *[None] * (6 - len(case))] for _, case in CASES), strict=True)
    return pa.table(columns, names=[f"a{i}" for i in range(len(CASES))]), sorted(rows, key=repr)


@contextmanager
def setting(spark, key, value):
    before = spark.conf.get(key)
    spark.conf.set(key, value)
    try:
        yield
    finally:
        spark.conf.set(key, before)


def check_texts(load):
    table, wanted = typed_table()
    pq.write_table(table, path := load.path("p.parquet"))
    with setting(load.spark, "spark.sql.session.timeZone", "America/Los_Angeles"):
        assert load(path)["p"] == wanted
        assert load(frames={"p": load.spark.read.parquet(str(path))})["p"] == wanted


def test_typed_values_have_one_text(load, any_size):
    check_texts(load)


def test_typed_values_in_delta(load):
    table, wanted = typed_table()
    write_deltalake(path := load.path("p"), table)
    assert load(path)["p"] == wanted


def check_random_floats(load):
    chance = random.Random(1)
    doubles = [struct.unpack("d", chance.randbytes(8))[0] for _ in range(1000)]
    doubles += [
        round(chance.random(), chance.randrange(1, 18)) * 10.0 ** chance.randrange(-12, 19) for _ in range(1000)
    ]
    singles = [struct.unpack("f", chance.randbytes(4))[0] for _ in doubles]
    table = pa.table({"d": doubles, "f": pa.array(singles, pa.float32())})
    pq.write_table(table, path := load.path("floats.parquet"))
    wanted = zip(*(texts(column.chunk(0)).to_pylist() for column in table.columns), strict=True)
    assert set(load(path)["floats"]) ^ set(wanted) == set()


def test_the_engine_and_the_driver_agree_on_random_floats(load, large):
    check_random_floats(load)


def check_partitions(load):
    folders = {"k=007": "007", "k=a%2Fb": "a/b", "k=a b": "a b", "k=1.50": "1.50", "k=__HIVE_DEFAULT_PARTITION__": None}
    for folder in folders:
        pq.write_table(pa.table({"n": [1.0], "x": [[1]]}), load.path(f"p/{folder}/part-0.parquet"))
    source = Source(load.write("p/_SUCCESS", "").parent, columns=["k", "n"])
    wanted = [(value, "1") for value in folders.values()]
    assert load(source, p=2)["p"] == sorted(wanted, key=repr)
    # A later file has other types, another order and a name that engines pass over.
    pq.write_table(pa.table({"x": [0], "n": [2**40]}), load.path("p/k=it's/part-0.parquet"))
    pq.write_table(pa.table({"n": ["z"]}), load.path("p/k=007/_late.parquet"))
    assert load(source, p=2)["p"] == sorted([*wanted, ("it's", str(2**40)), ("007", "z")], key=repr)


def test_partitions_are_columns_of_text(load, any_size):
    check_partitions(load)


@pytest.mark.slow
def test_apache_spark_gives_the_same_texts(load_apache, large):
    check_texts(load_apache)
    with setting(load_apache.spark, "spark.sql.ansi.enabled", "false"):
        check_texts(load_apache)
    check_partitions(load_apache)
    check_random_floats(load_apache)


def test_types_that_engines_lack(load, any_size):
    columns = {
        "ns": pa.array([1], pa.timestamp("ns")),
        "u": pa.array([2**64 - 1], pa.uint64()),
        "d": pa.array(["a"]).dictionary_encode(),
        "n": pa.nulls(1),
    }
    pq.write_table(pa.table(columns), path := load.path("p.parquet"))
    assert load(path)["p"] == [("1970-01-01T00:00:00.000000001Z", str(2**64 - 1), "a", None)]


def test_old_timestamps_and_categories(load, any_size):
    table = pa.table({"t": [dt.datetime(9999, 1, 1)], "a.b `c": pa.array(["a"]).dictionary_encode()})
    pq.write_table(table, path := load.path("p.parquet"), use_deprecated_int96_timestamps=True)
    with setting(load.spark, "spark.sql.session.timeZone", "Asia/Tokyo"):
        assert load(Source(path, columns=["t"]))["p"] == [("9999-01-01T00:00:00Z",)]
        assert load(Source(path, columns=["a.b `c"]))["p"] == [("a",)]


@pytest.mark.parametrize("value", [[1], {"a": 1}, b"x"])
def test_nested_and_binary_columns_are_refused(load, value):
    pq.write_table(pa.table({"a": [1], "b": [value]}), path := load.path("p.parquet"))
    with pytest.raises(InputError, match=r"column 'b' is of type(.|\n)*`columns`"):
        load(path)


def test_files_of_one_table_must_have_the_same_columns(load):
    pq.write_table(pa.table({"a": [1], "b": [2]}), load.path("p/1.parquet"))
    pq.write_table(pa.table({"a": [1], "c": [2]}), path := load.path("p/2.parquet"))
    with pytest.raises(InputError, match=r"2\.parquet: has the columns 'a', 'c'"):
        load(Source(path.parent, predicate="p"))


def test_a_cut_parquet_file(load):
    with pytest.raises(InputError, match="not a readable Parquet file"):
        load.file(b"PAR1 and no more", "p.parquet")


def test_json_lines(load, any_size):
    lines = '{"b": 1.50}\n\n{"a": 12345678901234567890.10, "b": 1e10}\r\n{"b": true, "a": "007"}\n{"a": "", "b": null}'
    wanted = [("", None), ("007", "true"), ("12345678901234567890.1", "10000000000"), (None, "1.5")]
    assert load.file(lines, "p.jsonl") == wanted
    assert "the columns are taken as 'a', 'b'" in load.warnings[0]
    assert load.file('{"a": 1, "x": [], "b": 2}', "p.jsonl", columns=["b", "a"]) == [("2", "1")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"a": 1', "bad JSON"),
        ("[1, 2]", "not an object"),
        ('{"a": [1]}', "nested"),
        ('{"a": 1, "a": 2}', "same key twice"),
        ('{"a": 1e999999999}', "too long"),
        ('{"a": "\\ud800"}', "surrogate"),
        ('{"c": 1}', "no key 'c'"),
    ],
)
def test_a_fault_deep_in_json_lines(load, large, line, message):
    with pytest.raises(InputError, match=f"p.jsonl:1501:.*{message}"):
        load.file('{"a": 1, "b": 2}\n' * 1500 + line, "p.jsonl")
