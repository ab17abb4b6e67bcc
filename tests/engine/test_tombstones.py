"""Merges that leave large tables where they are, keys that are grouped once, and violations that are kept."""

import random
import shutil
from collections import Counter

import pytest

import lakechase
from chaseplan.plan import statistics
from crashes import Crash, crash_after_level
from lakechase.answers.violation_tables import ViolationTable
from lakechase.execution.executor import Executor
from lakechase.execution.steps import merged_levels, retired_facts
from lakechase.execution.steps.repeated_keys import RepeatedKeys
from lakechase.filesystem.folder import Folder
from lakechase.store import entry_codec, level_set
from lakechase.store.level_set import LevelSet
from lakechase.store.version import finished_version, newest_first
from programs import seeds_by_executor
from support import rows, shape, stored_levels

pytestmark = pytest.mark.quick_cases(2, frames=1)

ROWS = "".join(f"t(id = {i}, a = x{i}, b = y{i}). " for i in range(30))
# The key fills two NULLs, and the key 2 is broken.
DIRTY = "t(id = 1, a = A, b = y1). t(id = 2, a = other, b = B). @key t(id)\n"
CHAIN = "".join(f"e(n{i},n{i + 1}). " for i in range(5)) + "at(n0). at(Y) :- at(X), e(X,Y). "


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(statistics, "LARGE_ROWS", 10)


def run(spark, text, store, **options):
    return lakechase.run(lakechase.Dlgp(text), store=store, spark=spark, **options)


def version_of(store):
    return finished_version(Folder(str(store)))


def counted(monkeypatch, owner, name):
    calls = []
    method = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or method(*arguments))
    return calls


def test_a_key_that_fills_a_few_nulls_writes_only_those_facts(spark, tmp_path, small_is_large):
    result = run(spark, ROWS + DIRTY + "[q] ?(I,A,B) :- t(I,A,B), I < 3.", tmp_path, keep_going=True)
    assert rows(result) == {"q": {("0", "x0", "y0"), ("1", "x1", "y1"), ("2", "x2", "y2"), ("2", "other", "y2")}}
    version = version_of(tmp_path)
    loaded, images = version.facts.of_level(0)
    ((merge,),) = [level.merges for level in version.levels]
    assert (loaded.path, loaded.rows, images.rows, result.facts) == (merge.before[0].path, 30, 1, 31)
    assert loaded.tombstones == ((merge.retired, {version.ids["t"]: (1, 2)}),)
    assert not list(tmp_path.glob("versions/*/scratch-*"))
    steps = lakechase.explain(tmp_path, "t(2,other,y2)", spark=spark).steps
    assert steps[0].kind == "merge" and "t(id = 2, a = x2, b = y2)" in [step.fact for step in steps]


def test_a_key_is_grouped_once_and_its_violations_are_found_once(spark, tmp_path, small_is_large, monkeypatch):
    grouped = []
    find = RepeatedKeys.find

    def watched(self, store, facts, key):
        grouped.append(self.found(facts, key) is None)
        return find(self, store, facts, key)

    monkeypatch.setattr(RepeatedKeys, "find", watched)
    listed = counted(monkeypatch, ViolationTable, "found")
    text = ROWS + DIRTY + "s(1). u(I) :- t(I,_,_), not v(I). v(I) :- s(I)."
    result = run(spark, text, tmp_path / "s", keep_going=True)
    assert len(grouped) > 2 and sum(grouped) == 1
    assert sorted(result.violations["t_key"].to_arrow()["a"].to_pylist()) == ["other", "x2"]
    lakechase.export(tmp_path / "s", tmp_path / "out", format="csv", violations=True, spark=spark)
    assert len(listed) == 1


def test_a_predicate_that_loses_much_leaves_its_table_alone(spark, tmp_path, small_is_large):
    text = ROWS + "m(a,1). m(b,2). m(c,3). w(b). a ~ b. [m] ?(X,Y) :- m(X,Y). [w] ?(X) :- w(X)."
    assert rows(run(spark, text, tmp_path)) == {"m": {("a", "1"), ("a", "2"), ("c", "3")}, "w": {("a",)}}
    version = version_of(tmp_path)
    loaded = version.facts.tables[0]
    assert loaded.counts == {version.ids["t"]: 30} and loaded.tombstones


def test_a_span_takes_a_tombstone_and_a_resumed_run_sees_it(spark, tmp_path, small_is_large, monkeypatch):
    monkeypatch.setattr(level_set, "MAX_TABLES", 1)
    compacted = LevelSet.compacted
    monkeypatch.setattr(LevelSet, "compacted", lambda own, tables: compacted(own, tables) if own.level < 4 else own)
    text = ROWS + CHAIN + "x1 ~ x2 :- at(n4). c(I,A) :- t(I,A,_). [q] ?(I,A) :- c(I,A), I < 3."
    with monkeypatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 4)
        run(spark, text, tmp_path)
    assert any(span.tombstones for span in next(newest_first(Folder(str(tmp_path)))).facts.spans)
    assert rows(run(spark, text, tmp_path)) == {"q": {("0", "x0"), ("1", "x1"), ("2", "x1")}}
    assert len(stored_levels(spark, tmp_path)) == 71


@pytest.mark.executors("local")
def test_checks_are_repeated_only_for_facts_that_changed(spark, tmp_path, monkeypatch):
    strata = "p(1). q(X) :- p(X), not r(X). s(X) :- p(X), not q(X). u(X) :- p(X), not s(X). "
    evaluated = counted(monkeypatch, Executor, "first_row")
    run(spark, strata + "m(a,b). [v] ! :- m(X,X).", tmp_path / "kept")
    assert len(evaluated) == 1
    for change in ("m(X,X) :- u(X).", "a ~ b :- u(1)."):
        with pytest.raises(lakechase.InconsistentError):
            run(spark, f"{strata} m(a,b). [v] ! :- m(X,X). {change}", tmp_path / change[0])


@pytest.mark.executors("local")
def test_a_column_without_a_loser_is_not_joined(spark, tmp_path, small_is_large, monkeypatch):
    joined = counted(monkeypatch, retired_facts, "_retired")
    run(spark, ROWS + "x1 ~ x2.", tmp_path)
    assert [list(suspects.values()) for _, _, _, suspects, _ in joined] == [[(1,)]]


@pytest.mark.executors("local")
@pytest.mark.parametrize("kind", ["retired", "violations"])
def test_a_lost_table_is_damage(spark, tmp_path, small_is_large, kind):
    run(spark, ROWS + DIRTY, tmp_path, keep_going=True)
    shutil.rmtree(next(tmp_path.glob(f"versions/*/{kind}-*")))
    with pytest.raises(lakechase.LakechaseError, match=f"damaged: the {kind} table"):
        version_of(tmp_path)


def random_program(seed):
    """Keys and `~` that merge at many levels, over tables with NULLs in every column."""
    rng = random.Random(seed)
    nulls = (f"N{number}" for number in range(1000))

    def cell(choices):
        return next(nulls) if rng.random() < 0.15 else f"c{rng.randrange(choices)}"

    facts = [f"{p}(k = {cell(25)}, a = {cell(3)}, b = {cell(3)}, c = {cell(2)})." for p in "tu" for _ in range(20)]
    rules = [f"t(c{rng.randrange(25)},A,B,c0) :- at(n{rng.randrange(6)})." for _ in range(4)]
    rules += [f"c{rng.randrange(25)} ~ c{rng.randrange(25)} :- at(n{rng.randrange(6)})." for _ in range(seed % 3)]
    return " ".join([*facts, *rules, CHAIN, "r(K,A) :- t(K,A,_,_). [v] ! :- u(K,A,A,C).\n@key t(k)\n@key u(k)\n"])


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(6, frames=3), indirect=["executor"])
@pytest.mark.slow
def test_large_tables_give_what_small_ones_do(spark, tmp_path, monkeypatch, seed):
    def outcome(store, executor=None):
        result = run(spark, random_program(seed), store, keep_going=True, executor=executor)
        facts = Counter((shape(fact), level) for fact, level in stored_levels(spark, store).items())
        listed = {name: table.to_arrow().to_pylist() for name, table in result.violations.items()}
        return facts, {
            name: Counter(str(row) for row in found if "_:" not in str(row)) for name, found in listed.items()
        }

    expected = outcome(tmp_path / "small", "local")
    monkeypatch.setattr(statistics, "LARGE_ROWS", 3)
    monkeypatch.setattr(level_set, "MAX_TABLES", 1 + seed % 2 * 9)
    monkeypatch.setattr(merged_levels, "MOST_BURIED", 0.5)
    monkeypatch.setattr(merged_levels, "MOST_UNUSED", 0.9)
    buried = counted(monkeypatch, level_set, "_buried")
    assert outcome(tmp_path / "large") == expected and buried


@pytest.mark.slow
def test_on_apache_spark(apache, tmp_path, small_is_large):
    text = ROWS + DIRTY + "y3 ~ y0. [q] ?(I,A,B) :- t(I,A,B), I > 1, I < 4."
    result = run(apache, text, tmp_path, keep_going=True)
    assert rows(result) == {"q": {("2", "x2", "y2"), ("2", "other", "y2"), ("3", "x3", "y0")}}
    assert len(version_of(tmp_path).facts.tables[0].tombstones) == 2
    assert sorted(result.violations["t_key"].to_arrow()["a"].to_pylist()) == ["other", "x2"]


def test_stored_violations_are_those_that_are_computed(spark, tmp_path, small_is_large, monkeypatch):
    """With invented values and NULLs, beside stored and computed cells."""
    text = ROWS + DIRTY + "o(I,N) :- t(I,x3,_). p(7,N). [v] ! :- o(I,N), p(K,M). [w] ! :- o(I,N), p(K,M), S = K + I."
    run(spark, text, tmp_path / "s", keep_going=True)

    def exported(out):
        lakechase.export(tmp_path / "s", out, format="csv", violations=True, spark=spark)
        files = (file for file in out.rglob("*.csv") if file.is_file())
        return sorted(line for file in files for line in file.read_text().splitlines())

    stored = exported(tmp_path / "stored")
    load = entry_codec._load_broken_rule
    monkeypatch.setattr(entry_codec, "_load_broken_rule", lambda dumped: load({**dumped, "path": None}))
    assert exported(tmp_path / "computed") == stored and sum("_:" in line for line in stored) == 2
