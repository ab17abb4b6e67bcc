"""Any text has one id, wherever it comes from, and reads back as that text."""

import csv
import random
from datetime import date, datetime, timedelta
from decimal import Decimal, localcontext

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lakechase
from chaseplan.values import inline
from lakechase import Dlgp, Source
from lakechase.loading.encoded_columns import UNKNOWN, encoded_column
from lakechase.sources import source_tables
from platforms import configured
from source_loader import load_as_if_large
from support import rows

BORDERS = [0, 1, 10**6, 10**8, 2**31, 10**11, 10**13, 2**53, 9 * 10**17, 10**18, 2**63, 2**64, 10**19]
STEPS = [0, 1, *(Decimal(10) ** -places for places in (1, 2, 4, 5, 9, 10, 18))]
DAYS = ["0001-01-01", "0001-12-31", "1582-10-10", "1900-02-28", "1969-12-31", "1970-01-01", "2000-02-29", "2024-02-29"]
DAYS += ["2024-03-10", "2024-03-31", "9999-12-31"]
CLOCKS = [0, 1, 1000, 500_000, 10**6, 9_000 * 10**6, 86_399 * 10**6, 86_400 * 10**6 - 1]
OTHER_SPELLINGS = [
    "007", "00", "-0", "-01", "+7", "7.", ".5", "-.5", "7.0", "1.50", "0.0", "-0.0", "1e3", "1E3", "0x10", "-", ".",
    "--1", "1.2.3", "1-2", " 7", "7 ", "7\n", "\u0667", "1\u0667", "1_000", "1,5", "NaN", "true", "0000-01-01",
    "10000-01-01", "1900-02-29", "2023-02-29", "2024-04-31", "2024-13-01", "2024-1-01", "-024-01-01", "2024-02",
    "2024-02-29Z", "2024-02-29T", "2024-02-29T10:00:00", "2024-02-29 10:00:00Z", "2024-02-29T10:00Z",
    "2024-02-29T24:00:00Z", "2024-02-29T23:59:60Z", "2024-02-29T10:00:00.Z", "2024-02-29T10:00:00.50Z",
    "2024-02-29T10:00:00.000Z", "2024-02-29T10:00:00+00:00", "2024-02-29t10:00:00z", "2024-02-29T10:00:00.0000001Z",
    "2024-02-29\n",
]  # fmt: skip
EPOCH = datetime(1970, 1, 1)
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
INTEGERS = [pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.uint32(), pa.uint64()]
DECIMALS = [(9, 2), (10, 0), (17, 9), (18, 0), (18, 4), (18, 5), (18, 10), (19, 1), (22, 9), (38, 0), (38, 9), (38, 18)]
DECIMALS += [(38, 37)]


def number_text(number):
    text = f"{number:f}" if number else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def float_text(value):
    if not np.isfinite(value):
        return str(Decimal(float(value)))
    return str(int(value)) if value % 1 == 0 and abs(value) < 2.0**63 else np.format_float_positional(value, trim="-")


def time_text(units, per_second):
    seconds, rest = divmod(units, per_second)
    fraction = f".{rest:0{len(str(per_second)) - 1}}".rstrip("0").rstrip(".")
    return f"{(EPOCH + timedelta(seconds=seconds)).isoformat()}{fraction}Z"


def typed_columns(draw):
    """For each type, an array with values at the edges and some at random, and their texts."""
    with localcontext(prec=80):
        numbers = {
            sign * (border + way * step) for border in BORDERS for step in STEPS for way in (1, -1) for sign in (1, -1)
        }
        numbers |= {
            Decimal(draw.randrange(-(10**n), 10**n)).scaleb(-draw.randrange(12)) for n in range(1, 25) for _ in "ab"
        }
        numbers = sorted(map(Decimal, numbers))
        for kind in INTEGERS:
            ends = np.iinfo(str(kind))
            own = [ends.min, ends.max, *(int(n) for n in numbers if n % 1 == 0 and ends.min <= n <= ends.max)]
            yield pa.array(own, kind), list(map(str, own))
        for digits, places in DECIMALS:
            most = Decimal(10**digits - 1).scaleb(-places)
            own = [most, -most, *(n for n in numbers if abs(n) <= most and n.scaleb(places) % 1 == 0)]
            own = [n.quantize(Decimal(1).scaleb(-places)) for n in own]
            yield pa.array(own, pa.decimal128(digits, places)), list(map(number_text, own))
    for kind in (np.float32, np.float64):
        own = np.array([*map(float, numbers), 0.1 + 0.2, 1 / 3, -0.0, np.nan, np.inf, 12345678.12345679], kind)
        yield pa.array(own), list(map(float_text, own))
    days = [*map(date.fromisoformat, DAYS), *(date.fromordinal(draw.randint(1, 3_652_059)) for _ in range(20))]
    yield pa.array(days), list(map(str, days))
    micros = [(day - EPOCH.date()).days * 86_400 * 10**6 + clock for day in days for clock in CLOCKS]
    for unit, zone in [("ms", "UTC"), ("us", "UTC"), ("us", None), ("ns", "Asia/Tokyo")]:
        own = [n * PER_SECOND[unit] // 10**6 + extra for n in micros for extra in ((0, 1) if unit == "ns" else (0,))]
        own = [n for n in own if abs(n) < 2**63]
        yield pa.array(own, pa.timestamp(unit, zone)), [time_text(n, PER_SECOND[unit]) for n in own]
    yield pa.array([True, False]), ["true", "false"]


def inline_ids(cells):
    """As the driver gives them. None stands for a text of the dictionary."""
    column = encoded_column(pa.chunked_array([cells]))
    column.settle()
    return [n if n == UNKNOWN or inline.FIRST <= n < inline.END else None for n in column.cells(slice(None)).tolist()]


@pytest.mark.parametrize("seed", range(3))
def test_the_driver_gives_a_value_the_id_of_its_text(seed):
    for values, texts in typed_columns(random.Random(seed)):
        wanted = list(map(inline.id_of, texts))
        assert inline_ids(values) == wanted, values.type
        assert inline_ids(pa.array(texts)) == wanted
        assert inline_ids(pa.concat_arrays([values, pa.nulls(1, values.type)])[1:]) == [*wanted[1:], UNKNOWN]
        # A column whose values are all small takes a shorter way.
        assert [n for at in range(0, len(values), 7) for n in inline_ids(values[at : at + 7])] == wanted
        assert all(inline.text_of(n) == text for n, text in zip(wanted, texts, strict=True) if n)
    assert inline_ids(pa.array([*OTHER_SPELLINGS, ""])) == [None] * (len(OTHER_SPELLINGS) + 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_driver_reads_any_text_as_python_does(seed):
    draw = random.Random(seed)
    texts = []
    for text in (text for _, own in typed_columns(draw) for text in own):
        at = draw.randrange(len(text))
        texts.append(text[:at] + draw.choice(["", *"-.0019:TZ"]) + text[at + draw.randrange(2) :])
    assert inline_ids(pa.array(texts)) == list(map(inline.id_of, texts))


@given(st.lists(st.floats() | st.decimals(-(10**14), 10**14, places=5).map(float), min_size=1))
def test_the_driver_gives_any_float_the_id_of_its_text(numbers):
    for kind in (np.float32, np.float64):
        with np.errstate(over="ignore"):
            values = np.array(numbers, kind)
        assert inline_ids(pa.array(values)) == [inline.id_of(float_text(value)) for value in values]


def check_every_origin(folder, monkeypatch, seed, most_types, **options):
    """All origins feed one predicate with the text's number. With a second id, a text would be there twice."""
    load_as_if_large(monkeypatch)
    monkeypatch.setattr(source_tables, "SMALL_TABLE_BYTES", -1)
    draw = random.Random(seed)
    columns = list(typed_columns(draw))
    columns = draw.sample(columns, min(most_types, len(columns)))
    texts = list(dict.fromkeys([*OTHER_SPELLINGS, *(text for _, own in columns for text in own)]))
    keys = {text: f"k{number}" for number, text in enumerate(texts)}
    with open(folder / "written.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("key", "value"), *((keys[text], text) for text in texts)])
    sources = [Source(folder / "written.csv", header=True)]
    for number, (values, own) in enumerate(columns):
        pq.write_table(pa.table({"key": [keys[text] for text in own], "value": values}), folder / f"{number}.parquet")
        sources.append(Source(folder / f"{number}.parquet", predicate="typed"))
    quoted = {text: '"' + text.replace("\n", "\\n") + '"' for text in draw.sample(texts, 60)}
    rules = [f"stated({keys[text]},{literal})." for text, literal in quoted.items()]
    rules += [f"any({keys[text]},{literal}) :- typed(K,V)." for text, literal in list(quoted.items())[:10]]
    rules += [f"any(K,V) :- {origin}(K,V)." for origin in ("written", "typed", "stated", "joined", "added")]
    rules.append("joined(K,concat(substring(V,1,2),substring(V,3,99))) :- written(K,V).")
    rules.append(
        'added(K,V + 1 - 1) :- written(K,V), #matches(V,"^(0|-?[1-9][0-9]*|-?[1-9][0-9]*[.][0-9]{0,8}[1-9])$").'
    )
    rules.append("[texts] ?(K,V) :- any(K,V). [facts] ?(#count()) :- any(K,V). [added] ?(#count()) :- added(K,V).")
    rules.append("[typed] ?(K,V) :- typed(K,V), written(K,V), joined(K,V).")

    found = rows(lakechase.run(Dlgp("\n".join(rules)), data=sources, store=folder / "store", **options))

    assert found["texts"] == {(key, text) for text, key in keys.items()}
    assert found["facts"] == {(str(len(texts)),)}
    assert found["typed"] == {(keys[text], text) for _, own in columns for text in own}
    assert found["added"] != {("0",)}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases(1)
def test_one_id_in_the_driver(tmp_path, monkeypatch, seed):
    check_every_origin(tmp_path, monkeypatch, seed, 99, executor="local")


@pytest.mark.parametrize("most_types", [2, pytest.param(99, marks=pytest.mark.slow)])
def test_one_id_on_sail(sail, tmp_path, monkeypatch, most_types):
    with configured(sail, {"spark.sql.session.timeZone": "America/New_York"}):
        check_every_origin(tmp_path, monkeypatch, 0, most_types, spark=sail, executor="frames")


@pytest.mark.slow
def test_one_id_on_apache_spark(apache, tmp_path, monkeypatch):
    with configured(apache, {"spark.sql.session.timeZone": "America/New_York"}):
        check_every_origin(tmp_path, monkeypatch, 0, 8, spark=apache, executor="frames")
