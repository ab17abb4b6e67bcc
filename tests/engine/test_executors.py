"""Two executors, one store: choosing between them, changing between them, and reading what the other wrote."""

import json
import os
import random
import re
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import count

import pytest
from deltalake import DeltaTable

import lakechase
import oracle
from chaseplan.analysis.termination import terminates
from chaseplan.normalize.head_pieces import pieces
from chaseplan.plan import statistics
from chaseplan.syntax.loader import parse_dlgp
from crashes import Crash, crash_after_level
from lakechase import Dlgp, InputError, LakechaseError
from lakechase.chase.driver import Driver
from lakechase.filesystem.folder import Folder
from lakechase.sources import driver_bound
from lakechase.store import level_set, version_tables
from lakechase.store.journal import open_store
from lakechase.store.version import finished_version
from lakechase.store.version_tables import VersionTables
from programs import Writer, scaled
from support import cli, cli_here, rows, shape, stored_facts

pytestmark = pytest.mark.quick_cases(3, frames=0)

# It borrows an input, invents values at several levels, and merges them with each other and with constants.
OWNERS = """
    link(X,Y) :- edge(X,Y).
    path(X,Y) :- link(X,Y).
    path(X,Z) :- path(X,Y), link(Y,Z).
    owner(Y,O), holds(O,Y) :- path(n0,Y).
    owner(Y,O) :- path(Y,n7), deed(Y,O).
    O = P :- owner(X,O), owner(X,P).
    O = P :- owner(X,O), owner(Y,P), twin(X,Y).
    deed(n1,ada). deed(n2,bo). twin(n2,n5). twin(n3,n6).
    edge(n0,n1). edge(n1,n2). edge(n2,n3). edge(n3,n4). edge(n4,n5). edge(n5,n6). edge(n6,n7).
"""
ASKED = "[held] ?(O,Y) :- holds(O,Y). [same] ?(X) :- holds(O,X), holds(O,n6), path(n0,X)."
ANSWERS = {"held": {("ada", "n1"), ("bo", "n2"), ("bo", "n5")}, "same": {("n3",), ("n6",)}}
OTHER = {"frames": "local", "local": "frames"}


def executors_of(store):
    return [level.executor for level in lakechase.status(store)[-1].levels]


def check_against_oracle(spark, store, text, **options):
    program = parse_dlgp(text)
    expected = oracle.chase(program).facts
    result = lakechase.run(Dlgp(text), store=store, spark=spark, **options)
    assert result.complete
    assert rows(result) == {query.name: oracle.answers(query, expected) for query in program.queries}, text
    found = stored_facts(spark, store)
    assert oracle.maps_into(found, expected) and oracle.maps_into(expected, found), text
    return found


def switch_at_each_level(patch, first):
    levels, commit = [], Driver._commit
    patch.setattr(Driver, "_commit", lambda driver, draft: levels.append(commit(driver, draft)))
    patch.setattr(VersionTables, "for_work", lambda tables, *_: tables.pick(local=(len(levels) + first) % 2 == 0))


def switch_at_each_step(patch, first):
    steps = count(first)
    patch.setattr(VersionTables, "for_work", lambda tables, *_: tables.pick(local=next(steps) % 2 == 0))


@pytest.mark.parametrize(
    ("scale", "switch", "first"),
    [
        ("small", switch_at_each_level, 0),
        ("small", switch_at_each_step, 1),
        ("large", switch_at_each_level, 1),
        ("large", switch_at_each_step, 0),
    ],
    indirect=["scale"],
)
@pytest.mark.quick_cases(1)
def test_a_run_that_keeps_switching_gives_the_same_facts(sail, tmp_path, monkeypatch, scale, switch, first):
    expected = check_against_oracle(sail, tmp_path / "steady", OWNERS + ASKED, executor="local")
    switch(monkeypatch, first)
    found = check_against_oracle(sail, tmp_path / "store", OWNERS + ASKED, executor=["local", "frames"][first])
    assert Counter(map(shape, found)) == Counter(map(shape, expected))
    version = finished_version(open_store(tmp_path / "store"))
    assert sum(bool(level.merges) for level in version.levels) > 1
    if scale == "large":
        assert version.facts.spans and any(table.parts for table in version.facts.tables)
        assert any(table.stored_as for table in version.facts.tables)
    ran = executors_of(tmp_path / "store")
    if switch is switch_at_each_level:
        assert ran == [["local", "frames"][(level + first) % 2] for level in range(len(ran))]
    else:
        assert "frames" in ran


@pytest.mark.slow
def test_random_programs_with_each_step_on_a_random_executor(sail, tmp_path, monkeypatch, scale):
    chance, picked = random.Random(0), Counter()

    def at_random(tables, *_):
        store = tables.pick(local=chance.random() < 0.5)
        picked[store.name] += 1
        return store

    def merges(program):
        done = oracle.chase(program, 6, max_facts=100)
        if not (done.fixpoint and done.consistent and done.levels > 1):
            return False
        ends = terminates(pieces(program.tgds), variant="restricted", egds=program.egds)
        return ends and len(done.facts) != len(oracle.chase(replace(program, egds=()), 6, max_facts=100).facts)

    monkeypatch.setattr(VersionTables, "for_work", at_random)
    for writer in map(Writer, range(scaled(5))):

        def make(writer=writer):
            tgds = (writer.tgd(0.6) for _ in range(5))
            return writer.program(*tgds, writer.egd(), writer.egd(), writer.facts(8, 0.3))

        check_against_oracle(sail, tempfile.mkdtemp(dir=tmp_path), writer.search(make, merges))
    assert min(picked["local"], picked["frames"]) > 10


def write_in_turns(spark, store, first):
    """One executor begins the run, and the other resumes it."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 4)
        lakechase.run(Dlgp(OWNERS + ASKED), store=store, spark=spark, executor=first)
    assert rows(lakechase.run(Dlgp(OWNERS + ASKED), store=store, spark=spark, executor=OTHER[first])) == ANSWERS
    ran = executors_of(store)
    assert ran == [first] * 5 + [OTHER[first]] * (len(ran) - 5) and len(ran) > 6
    for name in OTHER:
        assert rows(lakechase.query(store, Dlgp(ASKED), spark=spark, executor=name)) == ANSWERS


@pytest.fixture
def partitions_and_spans(monkeypatch):
    monkeypatch.setattr(statistics, "LARGE_ROWS", 3)
    monkeypatch.setattr(level_set, "MAX_TABLES", 1)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("plain", "frames"),
        ('it\'s "a" b', "local"),
        ("s*r?[ab]", "frames"),
        ("s*r?[ab]", "local"),
        ("100% %20 Zürich 北京", "local"),
        ("p=7/part=1/level=2", "frames"),
        ("p=7/part=1/level=2", "local"),
        ("{a,b} 12L", "local"),
    ],
)
@pytest.mark.quick_cases(1)
def test_each_executor_resumes_and_reads_what_the_other_wrote(sail, tmp_path, partitions_and_spans, name, first):
    write_in_turns(sail, tmp_path / name, first)
    assert [path.name for path in tmp_path.iterdir()] == [name.partition("/")[0]]


def test_both_give_a_text_the_same_id(sail, tmp_path):
    texts = ["ada", "Zoë 北京 🙂", " ", "it's", "7L", "x" * 100]
    (tmp_path / "p.csv").write_text("name\n" + "".join(f'"{text}"\n' for text in texts), encoding="utf-8")
    ids = []
    for name in OTHER:
        lakechase.run(Dlgp("q(X) :- p(X)."), data=tmp_path / "p.csv", store=tmp_path / name, spark=sail, executor=name)
        (table,) = (tmp_path / name).glob("versions/*/dictionary-*")
        ids.append({row["text"]: row["id"] for row in delta_reader(sail)(table)})
    assert ids[0] == ids[1] and set(ids[0]) == set(texts)


def test_a_wildcard_in_a_path_matches_no_other_store(spark, tmp_path):
    lakechase.run(Dlgp(OWNERS), store=tmp_path / "s*", spark=spark)
    shutil.copytree(tmp_path / "s*", tmp_path / "second")
    assert stored_facts(spark, tmp_path / "s*") == stored_facts(spark, tmp_path / "second")


@pytest.mark.parametrize("first", OTHER)
@pytest.mark.slow
def test_they_take_turns_on_s3(s3, partitions_and_spans, first):
    with lakechase.open_session() as spark:
        write_in_turns(spark, f"{s3}/a=b/store", first)
    named = finished_version(open_store(f"{s3}/a=b/store")).paths()
    tables = {"/".join(file.name.split("/")[:3]) for file in Folder(f"{s3}/a=b/store").files("versions")}
    assert tables == {*named, "versions/000001/journal"}


@pytest.mark.slow
def test_apache_spark_takes_turns_with_the_local_executor(apache, tmp_path):
    text = "boss(D,M) :- dept(D). step(D,M) :- named(D,M). boss(D,M) :- step(D,M). M = N :- boss(D,M), boss(D,N)."
    text += "dept(toys). dept(tools). named(toys,mia). [q] ?(D,M) :- boss(D,M)."
    for first in OTHER:
        store = tmp_path / f"{first} it's [1]* ü=%20"
        with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
            crash_after_level(patch, 1)
            lakechase.run(Dlgp(text), store=store, spark=apache, executor=first)
        result = lakechase.run(Dlgp(text), store=store, spark=apache, executor=OTHER[first])
        assert rows(result) == {"q": {("toys", "mia")}}
        assert executors_of(store) == [first, first, OTHER[first]]


def check_delta_reader(store, read):
    """`read` gives a table's rows as dicts. Those of facts are what the journal says, and no cell is missing."""
    version = finished_version(open_store(store))
    counts = {
        table.path: table.counts for table in (*version.facts.tables, *version.facts.spans) if not table.stored_as
    }
    kinds = {path.rpartition("/")[2].partition("-")[0]: path for path in sorted(version.paths())}
    assert set(kinds) == {"level", "span", "triggers", "dictionary", "merges", "edges", "retired"}
    partitioned = next(table for table in version.facts.tables if table.parts and len(table.counts) > 1)
    for path in {*kinds.values(), partitioned.path}:
        found = read(store / path)
        assert all(cell is not None for row in found for cell in row.values())
        assert Counter(row["p"] for row in found) == counts[path] if path in counts else found
        if path == partitioned.path:
            assert all(row["part"] == (row["p"] if row["p"] in partitioned.parts else -1) for row in found)
        if path == kinds["dictionary"]:
            assert {row["text"] for row in found} >= {"ada", "n0", "n7"}


def delta_reader(spark):
    return lambda table: [row.asDict() for row in spark.read.format("delta").load(str(table)).collect()]


def test_delta_readers_open_every_kind_of_table(spark, tmp_path, partitions_and_spans):
    lakechase.run(Dlgp(OWNERS), store=tmp_path, spark=spark, variant="semi-oblivious")
    check_delta_reader(tmp_path, lambda table: DeltaTable(table).to_pyarrow_table().to_pylist())
    check_delta_reader(tmp_path, delta_reader(spark))


@pytest.mark.slow
def test_delta_spark_opens_the_local_executors_tables(apache, tmp_path, partitions_and_spans):
    lakechase.run(Dlgp(OWNERS), store=tmp_path, variant="semi-oblivious", executor="local")
    check_delta_reader(tmp_path, delta_reader(apache))


def test_progress_lines_the_journal_and_status_say_where_a_level_ran(executor, tmp_path):
    (tmp_path / "rules.dlgp").write_text("q(X) :- p(X). r(X) :- q(X). p(a).")
    # The flag wins over the variable.
    env = os.environ | {"LAKECHASE_EXECUTOR": OTHER[executor]}
    done = cli("run", "rules.dlgp", "--store", "s", "--executor", executor, cwd=tmp_path, env=env)
    assert re.findall(r"(?m)^level \d: .* \((\w+)\)$", done.stderr) == [executor] * 3
    journal = "".join(file.read_text() for file in tmp_path.glob("s/versions/*/journal/*.json"))
    assert re.findall(r'"executor":"(\w+)"', journal) == [executor] * 3
    (version,) = json.loads(cli_here("status", "--store", "s", "--json", cwd=tmp_path).stdout)["versions"]
    assert [level["executor"] for level in version["levels"]] == [executor] * 3
    assert cli_here("status", "--store", "s", cwd=tmp_path).stdout.count(f" {executor} ") == 3


def test_a_job_file_chooses_the_executor(tmp_path):
    (tmp_path / "rules.dlgp").write_text("q(X) :- p(X). p(a).")
    (tmp_path / "job.toml").write_text('rules = "rules.dlgp"\nstore = "s"\n[engine]\nexecutor = "frames"\n')
    assert cli_here("run", "--job", tmp_path / "job.toml").returncode == 0
    assert executors_of(tmp_path / "s") == ["frames", "frames"]


SQUARE = Dlgp(
    "m(X) :- n(X). pair(X,Y) :- m(X), m(Y). same(X) :- pair(X,X). last(X) :- same(X). [q] ?(X) :- last(X)."
    + "".join(f"n({i})." for i in range(20))
)


@pytest.mark.parametrize(
    ("choice", "bound", "expected"),
    [
        ("auto", "LOCAL_ROWS", "local local local frames local"),
        ("auto", "LOCAL_MATCHES", "local local frames frames local"),
        ("local", "LOCAL_ROWS", "local local local local local"),
    ],
)
def test_auto_uses_frames_for_just_the_levels_beyond_the_bound(sail, tmp_path, monkeypatch, choice, bound, expected):
    monkeypatch.setattr(version_tables, bound, 100)
    result = lakechase.run(SQUARE, store=tmp_path, spark=sail, executor=choice)
    assert rows(result) == {"q": {(str(i),) for i in range(20)}}
    assert executors_of(tmp_path) == expected.split()


def test_the_session_loads_a_large_input_and_the_driver_goes_on(sail, tmp_path, monkeypatch, large):
    monkeypatch.setattr(driver_bound, "DRIVER_INPUT_BYTES", 0)
    (tmp_path / "p.csv").write_text("name\nada\nZoë\n", encoding="utf-8")
    rules = Dlgp('r(X) :- p(X), known(X). known("Zoë"). [q] ?(X) :- r(X).')
    result = lakechase.run(rules, data=tmp_path / "p.csv", store=tmp_path / "s", spark=sail)
    assert rows(result) == {"q": {("Zoë",)}} and executors_of(tmp_path / "s") == ["frames", "local"]


def test_a_log_that_takes_a_full_delta_reader_is_left_to_frames(sail, tmp_path):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 1)
        lakechase.run(SQUARE, store=tmp_path, spark=sail)
    commit = next(tmp_path.glob(f"versions/*/level-0001-*/_delta_log/{0:020}.json"))
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    protocol |= {"readerFeatures": ["timestampNtz"], "writerFeatures": ["timestampNtz"]}
    actions = map(json.loads, commit.read_text().splitlines())
    commit.write_text("\n".join(json.dumps({"protocol": protocol} if "protocol" in each else each) for each in actions))
    with pytest.raises(LakechaseError, match="use --executor frames"):
        lakechase.run(SQUARE, store=tmp_path, spark=sail, executor="local")
    assert len(rows(lakechase.run(SQUARE, store=tmp_path, spark=sail))["q"]) == 20
    assert executors_of(tmp_path) == ["local", "local", "frames", "frames", "frames"]
    assert len(rows(lakechase.query(tmp_path, Dlgp("[q] ?(X) :- m(X)."), spark=sail))["q"]) == 20


DAMAGES = {
    "missing": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
}


@pytest.mark.parametrize("table", ["level-0002", "dictionary-0000"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_the_local_executor_names_a_damaged_file(tmp_path, table, damage):
    lakechase.run(SQUARE, store=tmp_path / "s", executor="local")
    for file in tmp_path.glob(f"s/versions/*/{table}-*/*.parquet"):
        DAMAGES[damage](file)
    (tmp_path / "q.dlgp").write_text("?(X,Y) :- pair(X,Y).")
    done = cli_here("query", "--store", "s", "--queries", "q.dlgp", "--executor", "local", cwd=tmp_path)
    assert done.returncode == 1 and f"the store is damaged: a file of {table}" in done.stderr, done.stderr


def test_garbled_pages_are_an_error(spark, tmp_path):
    lakechase.run(SQUARE, store=tmp_path / "s", spark=spark)
    for file in tmp_path.glob("s/versions/*/level-0002-*/*.parquet"):
        content = file.read_bytes()
        footer = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
        file.write_bytes(content[:4].ljust(footer, b"\xff") + content[footer:])
    (tmp_path / "q.dlgp").write_text("?(X,Y) :- pair(X,Y).")
    done = cli_here("query", "--store", "s", "--queries", "q.dlgp", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "") and "error: " in done.stderr


def test_the_local_executor_names_a_file_that_is_lost_on_s3(s3):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 2)
        lakechase.run(SQUARE, store=s3, executor="local")
    lost = [file.name for file in Folder(s3).files() if re.search(r"level-0002.*parquet", file.name)]
    Folder(s3).delete(lost)
    with pytest.raises(LakechaseError, match="the store is damaged: a file of level-0002"):
        lakechase.run(SQUARE, store=s3, executor="local")


@pytest.mark.slow
def test_the_local_executor_spills(tmp_path):
    """The pairs alone take 400 MB, and dropping their repeats takes more."""
    text = "m(X) :- n(X). p(X,Y) :- m(X), m(Y), m(Z)."
    (tmp_path / "rules.dlgp").write_text(text + "".join(f"n({i})." for i in range(4500)))
    (tmp_path / "spill").mkdir()
    env = os.environ | {"LAKECHASE_MEMORY_MB": "550", "TMPDIR": str(tmp_path / "spill")}
    done = cli("run", "rules.dlgp", "--store", "s", "--executor", "local", "--json", cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["facts"] == 4500 * 4502
    assert list((tmp_path / "spill").iterdir()) == []


def test_a_bad_executor_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"(?s)no executor 'frame'.*did you mean 'frames'"):
        lakechase.run(SQUARE, store=tmp_path / "s", executor="frame")
    (tmp_path / "rules.dlgp").write_text("p(a).")
    (tmp_path / "job.toml").write_text('rules = "rules.dlgp"\nstore = "s"\n[engine]\nexecutor = "duckdb"\n')
    for arguments in (["--job", "job.toml"], ["rules.dlgp", "--store", "s", "--executor", "duckdb"]):
        done = cli_here("run", *arguments, cwd=tmp_path)
        assert done.returncode == 2 and all(word in done.stderr for word in ("duckdb", "auto", "frames", "local"))
    monkeypatch.setenv("LAKECHASE_EXECUTOR", "duckdb")
    with pytest.raises(InputError, match=r"(?s)LAKECHASE_EXECUTOR.*auto, frames or local"):
        lakechase.run(SQUARE, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()
