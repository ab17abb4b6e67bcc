"""A source's date format and decimal comma."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lakechase
from chaseplan.errors import InputError
from lakechase import Dlgp, Source
from support import cli, rows

QUERY = Dlgp("[q] ?(K,V) :- t(key = K, value = V).")
COMMA = {"decimal_comma": True}
DAY_FIRST = {"date_format": "%d/%m/%Y"}


def read(spark, folder, cells, kind=None, **options):
    path = folder / "t.csv"
    path.write_text("key;value\n" + "".join(f"k{i};{cell}\n" for i, cell in enumerate(cells)))
    source = Source(path, types=kind and {"value": kind}, **options)
    return [value for _, value in sorted(rows(lakechase.run(QUERY, data=source, store=folder / "s", spark=spark))["q"])]


READINGS = [
    (COMMA, "decimal", {"15.000": "15000", "-1.234.567,50": "-1234567.5", "1 234": "1234", "1'234,5": "1234.5"}),
    (COMMA, "double", {",5": "0.5", "1,5E3": "1500", "1\u202f234": "1234", "NaN": "NaN"}),
    (COMMA, None, {"15.000": "15000", "1 234,50": "1234.50", "007": "007", "176 123": "176 123", "a,b": "a,b"}),
    (COMMA, "string", {"15.000": "15.000", "1.5": "1.5"}),
    (DAY_FIRST, "date", {"25/11/2023": "2023-11-25", "1/2/2024": "2024-02-01", "2024-03-01": "2024-03-01"}),
    (DAY_FIRST, "timestamp", {"1/2/2024 9:30": "2024-02-01T09:30:00Z", "1/2/2024 00:30:05+01": "2024-01-31T23:30:05Z"}),
    ({"date_format": "%d.%m.%Y %H:%M"} | COMMA, None, {"29.2.2024": "2024-02-29", "1.000": "1000", "soon": "soon"}),
    ({"date_format": "%d-%b-%y"}, None, {"5-JAN-69": "1969-01-05", "05-Dec-68": "2068-12-05"}),
    ({"date_format": "%B %d, %Y"}, "date", {"September 3, 2024": "2024-09-03"}),
    ({"date_format": "%Y%m%d"}, "date", {"20240131": "2024-01-31"}),
]


@pytest.mark.parametrize(("options", "kind", "texts"), READINGS)
def test_cells_get_the_standard_format(spark, tmp_path, options, kind, texts):
    assert read(spark, tmp_path, texts, kind, **options) == list(texts.values())


def test_a_large_file_is_read_alike(spark, tmp_path, large):
    assert read(spark, tmp_path, ["1.000,5", "1/2/2024"], **COMMA, **DAY_FIRST) == ["1000.5", "2024-02-01"]


@pytest.mark.spark
@pytest.mark.slow
def test_apache_spark_reads_them_alike(apache, tmp_path):
    cells = ["1'000,5", "1.Feb.24 9:30", "a"]
    assert read(apache, tmp_path, cells, date_format="%d.%b.%y", **COMMA) == ["1000.5", "2024-02-01 09:30", "a"]


@pytest.mark.parametrize(
    ("options", "kind", "cell", "problem"),
    [
        (COMMA, "decimal", "1.5", "is no decimal(38,9) with a decimal comma"),
        (COMMA, "decimal", "12.34,5", "is no decimal"),
        (COMMA, "int", "1,5", "is no int"),
        (COMMA | DAY_FIRST, None, "0.125", "does not fit a decimal comma"),
        (COMMA | DAY_FIRST, None, "12/25/2023", "does not fit the date format %d/%m/%Y"),
        (DAY_FIRST, "date", "29/02/2023", "is no date with the date format %d/%m/%Y"),
        (DAY_FIRST, "timestamp", "1/2/2024 9:30 PM", "is no timestamp"),
        ({"date_format": "%Y%m%d"}, "date", "2024131", "is no date"),
    ],
)
def test_a_cell_that_does_not_fit_is_an_error_with_its_line(tmp_path, options, kind, cell, problem):
    with pytest.raises(InputError) as caught:
        read(None, tmp_path, ["", cell], kind, **options)
    assert f"{cell!r} in the column 'value' {problem}" in str(caught.value)
    assert "t.csv:3" in str(caught.value)


@pytest.mark.parametrize("written", ["dd/MM/yyyy", "%d/%m", "%d/%d/%Y", "%d/%m/%Y %j", "%d/%m/%Y%"])
def test_a_bad_format_is_refused(written):
    with pytest.raises(InputError, match="is no date format"):
        Source("t.csv", date_format=written)


def test_a_format_of_only_digits_needs_a_typed_column(tmp_path):
    with pytest.raises(InputError, match="cannot be told from numbers"):
        read(None, tmp_path, ["20240131"], date_format="%Y%m%d")


def test_typed_numbers_keep_their_values(tmp_path):
    (tmp_path / "t.jsonl").write_text('{"key": "number", "value": 1.234}\n{"key": "string", "value": "1.234"}\n')
    pq.write_table(pa.table({"key": ["double"], "value": [1.234]}), tmp_path / "t.parquet")
    sources = [Source(tmp_path / name, **COMMA) for name in ("t.jsonl", "t.parquet")]
    found = rows(lakechase.run(QUERY, data=sources, store=tmp_path / "s"))["q"]
    assert found == {("number", "1.234"), ("string", "1234"), ("double", "1.234")}


def test_another_format_is_another_input(tmp_path):
    assert read(None, tmp_path, ["1/2/2024"], **DAY_FIRST) == ["2024-02-01"]
    assert read(None, tmp_path, ["1/2/2024"], date_format="%m/%d/%Y") == ["2024-01-02"]


def test_a_job_file_takes_both(tmp_path):
    (tmp_path / "t.csv").write_text("key;value\n1/2/2024;1,5\n")
    (tmp_path / "q.dlgp").write_text("[q] ?(K,V) :- t(key = K, value = V).")
    source = '[[sources]]\npath = "t.csv"\ndate_format = "%d/%m/%Y"\ndecimal_comma = true\n'
    (tmp_path / "job.toml").write_text(f'rules = "q.dlgp"\nstore = "s"\nout = "o"\n{source}')
    assert cli("run", "--job", tmp_path / "job.toml").returncode == 0
    assert (tmp_path / "o/q.csv").read_text().split() == ["K,V", "2024-02-01,1.5"]
