"""Reading with no engine. `Loader.rows` compares the two ways for every small input of the other tests, too."""

import datetime
import gzip
import subprocess
import sys
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from hypothesis import given
from hypothesis import strategies as st

from chaseplan.errors import InputError
from lakechase.filesystem.folder import Folder
from lakechase.sources import Source, driver_bound, source_tables, value_text_arrow
from lakechase.sources.formats.csv import arrow_reader, delimited
from lakechase.sources.formats.csv.delimited import Delimited
from source_loader import driver_rows

ROWS = pa.table({"key": ["a", "b", None], "value": [1, None, 3]})


def write_every_format(load):
    load.write("c.csv", "key,value\na,1\nb,\n,3\n")
    load.write("z.tsv.gz", gzip.compress(b"key\tvalue\na\t1\nb\t\n\t3\n"))
    load.write("j.jsonl", '{"key": "a", "value": 1}\n{"key": "b"}\n{"value": 3}\n')
    load.write("g.nt", '_:x <http://e/t> "1" .\n')
    pq.write_table(ROWS, load.path("q.parquet"))
    write_deltalake(load.path("d"), ROWS)
    return load.folder / "data"


@pytest.mark.parametrize("small_bytes", [-1, 1 << 20])
def test_every_format_gives_the_same_rows(load, monkeypatch, small_bytes):
    monkeypatch.setattr(source_tables, "SMALL_TABLE_BYTES", small_bytes)
    inputs = load.resolve(write_every_format(load))
    assert inputs.fits_driver
    rows = load.rows(inputs)
    assert all(rows[name] == [("a", "1"), ("b", None), (None, "3")] for name in "czjqd")
    assert inputs.unchanged()


def test_no_engine_is_loaded(load):
    script = """
import sys
from chaseplan.model.program import Program
from lakechase.sources import Source, resolve, source_tables
source_tables.SMALL_TABLE_BYTES = -1
inputs = resolve(lambda: sys.exit("a session"), [Source(sys.argv[1])], {}, Program(), print)
batches = inputs.read_on_driver(dict.fromkeys(inputs.arities, 1))
assert sorted((batch.labels, len(batch.table)) for batch in batches) == [(False, 5015), (True, 1)]
assert "pyspark" not in sys.modules and "pandas" not in sys.modules
"""
    load.write("quoted.csv", "key,value\n" + '"a b",c\n' * 5000)
    subprocess.run([sys.executable, "-c", script, write_every_format(load)], check=True)


def test_large_regular_csv_goes_through_arrow(load, monkeypatch):
    monkeypatch.setattr(source_tables, "SMALL_TABLE_BYTES", -1)
    text = b"key,value\n" + b"a,b\n" * 10_000
    load.write("p.csv", text)
    load.write("q.csv.gz", gzip.compress(text))
    inputs = load.resolve(load.folder / "data")
    monkeypatch.setattr(Delimited, "_rows", None)
    assert driver_rows(inputs) == {"p": {("a", "b"): 10_000}, "q": {("a", "b"): 10_000}}


def test_the_bound_is_on_text_and_on_all_sources_together(load, monkeypatch):
    monkeypatch.setattr(driver_bound, "DRIVER_INPUT_BYTES", 100_000)
    monkeypatch.setattr(driver_bound, "_QUICK_FACTOR", 1)
    packed = pa.table({"key": [f"{n:01000}" for n in range(300)]})
    pq.write_table(packed, load.path("q.parquet"))
    write_deltalake(load.path("d"), packed)
    # A text that the file holds once is loaded once, unless the source's types make a text of every cell.
    pq.write_table(pa.table({"key": ["x" * 1000] * 1000}), repeated := load.path("r.parquet"))
    assert load.resolve(repeated).fits_driver
    assert not load.resolve(Source(repeated, nulls=["-"])).fits_driver
    load.write("z.csv.gz", gzip.compress(b"key\n" + b"a\n" * 60_000) + gzip.compress(b"b\n"))
    for name in ("q.parquet", "d", "z.csv.gz"):
        assert not load.resolve(load.folder / "data" / name).fits_driver
    halves = [load.write(name, "key\n" + "a\n" * 30_000) for name in ("a.csv", "b.csv")]
    assert load.resolve(halves[0]).fits_driver
    assert not load.resolve(*halves).fits_driver
    assert not load.resolve(frames={"p": load.spark.range(1)}).fits_driver


def test_what_arrow_reads_from_the_disk_has_a_higher_bound_if_there_is_the_memory(load, s3, monkeypatch):
    monkeypatch.setattr(driver_bound, "DRIVER_INPUT_BYTES", 10_000)
    text = "key\n" + "a\n" * 100_000
    pq.write_table(pa.table({"key": ["a"] * 100_000}), load.path("q.parquet"))
    write_deltalake(load.path("d"), pa.table({"key": ["a"] * 100_000}))
    load.write("c.csv", text)
    load.write("z.csv.gz", gzip.compress(text.encode()))
    load.write("j.jsonl", '{"key": "a"}\n' * 2_000)
    load.write("small.jsonl", '{"key": "a"}\n')
    Folder(s3).create("remote.csv", text.encode())

    def fits(*names):
        return load.resolve(*(load.folder / "data" / name for name in names)).fits_driver

    assert fits("c.csv", "small.jsonl") and fits("q.parquet") and fits("d")
    assert not fits("z.csv.gz") and not fits("j.jsonl") and not fits("c.csv", "q.parquet")
    assert not load.resolve(f"{s3}/remote.csv").fits_driver
    monkeypatch.setenv("LAKECHASE_MEMORY_MB", "2")
    assert not fits("c.csv")


@pytest.mark.parametrize("late", ['"two\nlines",x', ",,,\n\n", "  ", '"ü",', ","])
def test_the_strict_reader_goes_on_where_arrow_stops(load, monkeypatch, late):
    monkeypatch.setattr(arrow_reader, "_BLOCK", 5_000)
    lines = [f"k{n % 3_000},{n % 7 or ''}" for n in range(5_000)]
    text = "\n".join(["\ufeffkey,value", *lines[:10], ",", *lines[10:4_000], late, *lines[4_000:]])
    inputs = load.resolve(load.write("p.csv", text))
    found = driver_rows(inputs)
    monkeypatch.setattr(delimited, "_ARROW_BYTES", 10**9)
    assert found == driver_rows(load.resolve(load.write("p.csv", text)))
    assert found["p"].total() >= 5_000 and inputs.with_empty_rows() == ("p",)


@pytest.mark.parametrize("late", [b"a,b,c\nd", b"a,\xff"])
def test_a_fault_after_some_blocks_has_its_line(load, monkeypatch, late):
    monkeypatch.setattr(arrow_reader, "_BLOCK", 5_000)
    inputs = load.resolve(load.write("p.csv", b"key,value\n" + b"aaaaaaaaaa,b\n" * 100_000 + late + b"\na,b\n"))
    with pytest.raises(InputError, match=r"p\.csv:100002"):
        driver_rows(inputs)


@given(st.lists(st.none() | st.floats(width=32) | st.floats() | st.integers(-(2**60), 2**60).map(float)))
def test_floats_have_the_texts_that_python_gives_them(values):
    for column in (pa.array(values, pa.float64()), pa.array(values, pa.float64()).cast(pa.float32(), safe=False)):
        pairs = zip(column.to_pylist(), column.cast(pa.string()).to_pylist(), strict=True)
        expected = [None if value is None else value_text_arrow._float_text(value, text) for value, text in pairs]
        assert value_text_arrow.texts(column).to_pylist() == expected


@given(st.lists(st.none() | st.integers(-200, 200) | st.integers(-(10**20), 10**20)), st.integers(0, 18))
def test_decimals_have_the_texts_that_python_gives_them(digits, scale):
    values = [None if number is None else Decimal(number).scaleb(-scale) for number in digits]
    expected = [None if value is None else value_text_arrow.number_text(value) for value in values]
    assert value_text_arrow.texts(pa.array(values, pa.decimal128(38, scale))).to_pylist() == expected


def test_delta_with_partitions_deletes_and_a_new_column(load):
    path = load.path("t")
    columns = {
        "place": ["a b", "50%/x=ü", None, "gone"],
        "day": [datetime.date(2020, 1, 2)] * 4,
        "price": [Decimal("1.50")] * 4,
        "at": [datetime.datetime(2020, 1, 2, 3, tzinfo=datetime.UTC)] * 4,
    }
    write_deltalake(path, pa.table(columns), partition_by=["place", "day"])
    DeltaTable(path).delete("place = 'gone'")
    write_deltalake(path, pa.table(columns | {"new": [0.5] * 4}).slice(0, 1), mode="append", schema_mode="merge")
    inputs = load.resolve(path)
    assert inputs.fits_driver
    assert len(load.rows(inputs)["t"]) == 4
    assert load(Source(path, columns=["new", "place"]))["t"][0] == ("0.5", "a b")


def test_delta_with_deletion_vectors_or_a_lost_file_needs_an_engine(load):
    vectors = load.path("v")
    write_deltalake(vectors, ROWS, configuration={"delta.enableDeletionVectors": "true"})
    assert not load.resolve(vectors).fits_driver
    lost = load.path("l")
    write_deltalake(lost, ROWS)
    next(lost.glob("*.parquet")).unlink()
    assert not load.resolve(lost).fits_driver
