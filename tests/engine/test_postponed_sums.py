"""A recursive sum lets groups wait for those below them, and still reaches the same fixpoint."""

import random

import pytest

import lakechase
from chaseplan.plan import statistics
from lakechase.chase.driver import Driver
from lakechase.store.journal import open_store
from lakechase.store.version import finished_version
from support import rows

RULES = """
cost(P, #sum(C)) :- own(P,C).
cost(P, #sum(C * Q)) :- uses(P,K,Q), cost(K,C).
[costs] ?(P,C) :- cost(P,C).
"""
CHAIN = "".join(f"own(p{i},1). uses(p{i + 1},p{i},2). " for i in range(5))


@pytest.fixture(autouse=True)
def every_table_is_large(monkeypatch):
    monkeypatch.setattr(statistics, "LARGE_ROWS", 1)


def costs(spark, facts, store, **options):
    return rows(lakechase.run(lakechase.Dlgp(RULES + facts), store=store, spark=spark, **options))["costs"]


def test_each_group_is_added_up_once(spark, tmp_path):
    assert costs(spark, CHAIN, tmp_path) == {*((f"p{i}", str(2 ** (i + 1) - 1)) for i in range(5)), ("p5", "62")}
    version = finished_version(open_store(tmp_path))
    assert version.facts.counts[statistics.Age.ALL][version.ids["~ running: cost"]] == 6


@pytest.mark.parametrize("seed", range(6))
def test_missing_parts_and_cycles_give_what_no_wait_gives(tmp_path, seed):
    draw = random.Random(seed)
    facts = [f"own(p{i},{draw.randint(0, 9)})." for i in range(8) if draw.random() < 0.7]
    for _ in range(12):
        whole, part = draw.sample(range(8), 2)
        # A loop that multiplies by 0 has a fixpoint.
        facts.append(f"uses(p{whole},p{part},{draw.randint(1, 3) if whole > part else 0}).")
    text = " ".join(facts)
    without_a_wait = costs(None, text, tmp_path / "plain", limits=lakechase.Limits(levels=1000))
    assert without_a_wait
    assert costs(None, text, tmp_path / "waiting") == without_a_wait


@pytest.mark.parametrize("last_level", [2, 3])
def test_a_resumed_run_adds_up_the_groups_that_waited(tmp_path, monkeypatch, last_level):
    facts = CHAIN + "own(x,5). uses(x,nowhere,1)."
    commit = Driver._commit

    def commit_and_die(driver, draft):
        commit(driver, draft)
        if draft.facts.level == last_level:
            assert draft.waited
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Driver, "_commit", commit_and_die)
        costs(None, facts, tmp_path)
    assert {("x", "5"), ("p5", "62")} <= costs(None, facts, tmp_path)
