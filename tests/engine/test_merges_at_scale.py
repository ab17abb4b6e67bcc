"""What a round of merges writes, and how its rows spread over the tasks."""

import random
from collections import Counter

import networkx as nx
import pytest

import lakechase
from chaseplan.plan import statistics
from lakechase.chase.level import LevelBuilder
from lakechase.execution.steps import components, merged_levels, retired_facts
from lakechase.filesystem.folder import Folder
from lakechase.relations import frequent_keys
from lakechase.store.local_tables import LocalTables
from lakechase.store.version import finished_version
from platforms import configured
from support import rows, stored_levels

pytestmark = pytest.mark.quick_cases(1, frames=0)


def run(spark, text, store, **options):
    return lakechase.run(lakechase.Dlgp(text), store=store, spark=spark, **options)


def steps(count):
    """The fact at(nI) comes about in level I."""
    return "".join(f"e(n{i},n{i + 1}). " for i in range(count)) + "at(n0). at(Y) :- at(X), e(X,Y). "


def merged_names(result):
    return dict(zip(*result.merged_names.to_arrow().to_pydict().values(), strict=True))


def test_many_small_rounds_never_write_a_large_table_anew(spark, tmp_path, monkeypatch):
    """The rounds take turns among the columns and the predicates, whose widths differ."""
    monkeypatch.setattr(statistics, "LARGE_ROWS", 3)
    rounds = range(1, 10)
    facts = "".join(f"t(x{i},y{i},z{i}). u(w{i}). " for i in range(60))
    losers = {f"{'wxyz'[i % 4]}{i}": f"a{i}" for i in rounds}
    pairs = "".join(f"pair(n{i},{loser},{losers[loser]}). " for i, loser in zip(rounds, losers, strict=True))
    rules = "A ~ B :- at(N), pair(N,A,B). [t] ?(X,Y,Z) :- t(X,Y,Z). [u] ?(W) :- u(W)."
    result = run(spark, facts + steps(9) + pairs + rules, tmp_path)

    def after(letters):
        return {tuple(losers.get(f"{letter}{i}", f"{letter}{i}") for letter in letters) for i in range(60)}

    assert rows(result) == {"t": after("xyz"), "u": after("w")}
    version = finished_version(Folder(str(tmp_path)))
    loaded = version.facts.tables[0]
    assert (loaded.counts[version.ids["t"]], loaded.counts[version.ids["u"]]) == (53, 58)
    retired = {merge.retired for level in version.levels for merge in level.merges}
    assert len(loaded.tombstones) <= 3 and {tombstone.path for tombstone in loaded.tombstones} - retired
    assert len(stored_levels(spark, tmp_path)) == result.facts
    assert lakechase.explain(tmp_path, "t(a1,y1,z1)", spark=spark).steps[0].kind == "merge"


@pytest.mark.executors("local")
def test_many_levels_that_lose_facts_cost_one_write(spark, tmp_path, monkeypatch):
    written = []
    rewrite = merged_levels.rewrite
    write_facts = LocalTables.write_facts

    def watched(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(LocalTables, "write_facts", lambda *a, **k: written.append(a[2]) or write_facts(*a, **k))
            return rewrite(*arguments)

    monkeypatch.setattr("lakechase.execution.executor.rewrite", watched)
    result = run(spark, steps(25) + "seen(X,b) :- at(X). a ~ b :- seen(n25,_). [q] ?(X,Y) :- seen(X,Y).", tmp_path)
    assert rows(result) == {"q": {(f"n{i}", "a") for i in range(26)}}
    assert Counter(written) == {"span": 1, "level": 1}
    levels = {fact.terms[0]: level for fact, level in stored_levels(spark, tmp_path).items() if fact.predicate == "at"}
    assert levels == {f"n{i}": i for i in range(26)}


def test_a_small_round_leaves_the_names_of_a_large_one_alone(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(statistics, "LARGE_ROWS", 10)
    group = "".join(f"mail(m{i},x). " for i in range(20)) + "A ~ B :- mail(A,M), mail(B,M). "
    later = 'm0 ~ c :- at(n1). c ~ b :- at(n2). made(T) :- at(n3), T = concat("m", "7"). '
    result = run(spark, group + steps(3) + later + "[q] ?(M) :- mail(m7,M). [made] ?(T) :- made(T).", tmp_path)
    assert rows(result) == {"q": {("x",)}, "made": {("b",)}}
    assert merged_names(result) == dict.fromkeys(["c", *(f"m{i}" for i in range(20))], "b")
    assert len(finished_version(Folder(str(tmp_path))).dictionary.name_tables) == 2


def largest_shuffle_reads(spark):
    """For each stage so far, the most rows that one of its tasks read from a shuffle."""
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    gateway = spark.sparkContext._gateway
    greatest = gateway.new_array(gateway.jvm.double, 1)
    greatest[0] = 1.0
    stages = context.statusStore().stageList(None, False, True, greatest, gateway.jvm.java.util.ArrayList())
    reads = {}
    for stage in map(stages.apply, range(stages.size())):
        if stage.shuffleReadRecords():
            summary = stage.taskMetricsDistributions().get()
            reads[stage.stageId()] = summary.shuffleReadMetrics().readRecords().apply(0)
    return reads


@pytest.mark.slow
def test_a_value_that_many_rows_share_lands_in_no_one_task(apache, tmp_path, monkeypatch):
    """Half of the rows share an address, so that few tasks are enough to tell."""
    records = 12_000
    chance = random.Random(0)
    mail = {(f"r{i}", f"m{chance.randrange(records // 2)}" if i % 2 else "nobody") for i in range(records)}
    mail |= {(f"r{i}", f"m{chance.randrange(records // 2)}") for i in range(1, records, 4)}
    graph = nx.Graph(mail)
    groups = [{node for node in group if node[0] == "r"} for group in nx.connected_components(graph)]
    same_as = {record: least for group in groups for least in [min(group)] for record in group}
    # One name that loses stands in a twelfth of these facts, which go under a tombstone.
    bought = [("r10" if i < 4000 else "guest", f"o{i}") for i in range(48_000)]
    for name, table in (("mail", mail), ("bought", bought)):
        (tmp_path / f"{name}.csv").write_text("a,b\n" + "".join(f"{a},{b}\n" for a, b in table))
    monkeypatch.setattr(statistics, "LARGE_ROWS", 1000)
    monkeypatch.setattr(components, "DRIVER_EDGES", 1000)
    monkeypatch.setattr(retired_facts, "BROADCAST_LOSERS", 0)
    monkeypatch.setattr(frequent_keys, "FEW_ROWS", 0)
    monkeypatch.setattr(frequent_keys, "SAMPLED_SHARE", 0.1)
    reads = {}
    check = LevelBuilder.check

    def watched(*arguments, **options):
        before = largest_shuffle_reads(apache)
        with configured(apache, {"spark.sql.autoBroadcastJoinThreshold": "-1", "spark.sql.shuffle.partitions": "32"}):
            check(*arguments, **options)
        reads.update({stage: most for stage, most in largest_shuffle_reads(apache).items() if stage not in before})

    monkeypatch.setattr(LevelBuilder, "check", watched)
    text = "A ~ B :- mail(A,M), mail(B,M). [mail] ?(A,M) :- mail(A,M). [bought] ?(A,O) :- bought(A,O)."
    result = run(apache, text, tmp_path / "s", data=[tmp_path / "mail.csv", tmp_path / "bought.csv"])
    assert merged_names(result) == {record: least for record, least in same_as.items() if record != least}
    assert rows(result) == {
        name: {(same_as.get(a, a), b) for a, b in table} for name, table in (("mail", mail), ("bought", bought))
    }
    assert len(reads) > 10 and max(reads.values()) < records / 2
