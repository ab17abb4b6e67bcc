"""Loading in the driver: the hashes, the dictionary and level 0, on the paths of small and of large inputs."""

import csv
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xxhash

import lakechase
from chaseplan.plan import statistics
from lakechase import Dlgp
from lakechase.execution import term_ids
from lakechase.relations.text_hashes import hashes_of
from lakechase.sources import driver_batches
from lakechase.sources.formats.csv import arrow_reader, delimited
from source_loader import load_as_if_large
from support import rows

pytestmark = pytest.mark.executors("local")


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
@pytest.mark.parametrize("longest", [0, 3, 45, 200])
def test_hashes_are_those_of_the_library(kind, longest):
    draw = random.Random(longest)
    texts = ["".join(draw.choices("ab 9ü€", k=draw.randint(0, longest)))[:longest] for _ in range(40_000)]
    texts[7::1000] = [None] * 40
    found = hashes_of(pa.array(texts, kind).slice(5), 42, 62)
    assert found.tolist() == [
        -1 if text is None else xxhash.xxh64_intdigest(text.encode(), 42) % 2**62 for text in texts[5:]
    ]


@pytest.mark.parametrize("length", [*range(41), 63, 64, 65, 96, 127, 128])
def test_hashes_of_texts_of_one_length(length):
    texts = [(f"{n * 7919:09}" * 15)[135 - length :] for n in range(3_000)]
    found = hashes_of(pa.array(texts).slice(5), 42, 62)
    assert found.tolist() == [xxhash.xxh64_intdigest(text.encode(), 42) % 2**62 for text in texts[5:]]


def random_table(draw, width):
    def column():
        longest = draw.choice([0, 4, 40])
        kind = draw.choice(["key", "key with a late repeat", "few", "some", "some or NULL"])
        stem = draw.choice(["", "é", "x" * longest])
        if kind.startswith("key"):
            return [f"{stem}{n if kind == 'key' or n < count - 1 else 0}" for n in range(count)]
        pool = [f"{stem}{n}" for n in range(2 if kind == "few" else 60)] + [None] * (kind == "some or NULL")
        return draw.choices(pool, k=count)

    count = draw.choice([1, 5, 300])
    return [row for row in zip(*(column() for _ in range(width)), strict=True) if any(row)] or [("a",) * width]


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.quick_cases(8)
def test_random_tables_are_stored_whole_with_one_id_for_each_text(tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    monkeypatch.setattr(term_ids, "HASH_BITS", draw.choice([2, 11, 60]))
    if seed % 4:
        load_as_if_large(monkeypatch)
        monkeypatch.setattr(statistics, "LARGE_ROWS", draw.choice([1, 100]))
        monkeypatch.setattr(delimited, "_ARROW_BYTES", 0)
        monkeypatch.setattr(arrow_reader, "_BLOCK", 200)
        monkeypatch.setattr(driver_batches, "_BATCH_BYTES", draw.choice([1, 2_000]))
    tables = {name: random_table(draw, draw.randint(1, 3)) for name in "abcd"}
    (tmp_path / "data").mkdir()
    text = []
    for name, table in tables.items():
        terms = ",".join("XYZ"[: len(table[0])])
        text.append(f"[{name}] ?({terms}) :- {name}({terms}).")
        with open(tmp_path / f"data/{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([[f"column_{each}" for each in terms.split(",")], *table])
    stated = next((row for row in tables["a"] if None not in row), ("0",) * len(tables["a"][0]))
    tables["a"].append(stated)
    text.append("a({}).".format(",".join(f'"{cell}"' for cell in stated)))

    source = lakechase.Source(tmp_path / "data", header=True)
    result = lakechase.run(Dlgp("\n".join(text)), data=source, store=tmp_path / "store")

    known = {name: {row for row in table if None not in row} for name, table in tables.items()}
    assert rows(result) == known
    with_unknown = sum(None in row for table in tables.values() for row in table)
    assert result.facts == sum(map(len, known.values())) + with_unknown
    entries = pq.read_table(list(tmp_path.glob("store/versions/*/dictionary-*/*.parquet"))).to_pydict()
    cells = {cell for table in tables.values() for row in table for cell in row} - {None}
    assert sorted(entries["text"]) == sorted(cell for cell in cells if not cell.isdigit())
    assert len(set(entries["id"])) == len(entries["id"])


@pytest.mark.executors("local", "frames")
def test_a_fact_that_is_both_stated_and_loaded_is_stored_once_in_a_cycle_too(spark, tmp_path):
    rules = Dlgp("v(s,5). e(s,t). v(Y,#sum(W)) :- v(X,W), e(X,Y).")
    lakechase.run(rules, data={"v": pa.table({"node": ["s"], "total": [5]})}, store=tmp_path, spark=spark)
    assert lakechase.status(tmp_path)[0].levels[0].facts == 2


@pytest.mark.parametrize("engine", ["sail", pytest.param("apache", marks=pytest.mark.slow)])
def test_a_store_that_arrow_wrote_is_read_by_a_session(request, tmp_path, monkeypatch, engine):
    load_as_if_large(monkeypatch)
    table = pa.table({"id": [f"o{n}" for n in range(500)], "amount": [n % 7 for n in range(500)]})
    lakechase.run(Dlgp("big(I) :- orders(I,A), A > 5."), data={"orders": table}, store=tmp_path)
    asked = Dlgp("[total] ?(#sum(A)) :- big(I), orders(I,A). [one] ?(A) :- orders(o13,A).")
    found = rows(lakechase.query(tmp_path, asked, spark=request.getfixturevalue(engine), executor="frames"))
    assert found == {"total": {(str(6 * 71),)}, "one": {("6",)}}


def test_small_files_with_their_own_dictionaries_and_types_are_one_table(tmp_path, monkeypatch):
    load_as_if_large(monkeypatch)
    (tmp_path / "t").mkdir()
    wanted = set()
    for number in range(4):
        names = [*(f"n{number}-{n}" for n in range(99)), "7", "unused"]
        places = pa.array([*range(100), None], pa.int8())
        amounts = pa.array(range(101), pa.float64() if number == 3 else pa.int32())
        table = pa.table({"name": pa.DictionaryArray.from_arrays(places, names), "amount": amounts})
        pq.write_table(table, tmp_path / f"t/{number}.parquet")
        wanted |= {(name, str(n)) for n, name in enumerate(names[:100])}
    source = lakechase.Source(tmp_path / "t", predicate="t")
    result = lakechase.run(Dlgp("[all] ?(N,A) :- t(N,A)."), data=source, store=tmp_path / "store")
    assert rows(result)["all"] == wanted and result.facts == len(wanted) + 4
    entries = pq.read_table(list(tmp_path.glob("store/versions/*/dictionary-*/*.parquet")))
    assert sorted(entries["text"].to_pylist()) == sorted({name for name, _ in wanted} - {"7"})
