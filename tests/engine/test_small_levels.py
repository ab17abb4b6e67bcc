"""What keeps a long run of small levels cheap. The clock is the test's own."""

import pytest

import lakechase
from lakechase.relations import thread_choice
from lakechase.relations.thread_choice import ThreadChoice
from lakechase.store import fact_table, level_set
from lakechase.store.journal import open_store
from lakechase.store.version import finished_version
from support import rows


@pytest.mark.parametrize(
    ("seconds", "steps", "expected"),
    [
        (0.01, [900_000, 10], [True, True]),
        (0.1, [10, 900_000, 10], [True, False, False]),
        (2, [10], [False]),
    ],
)
def test_one_thread_does_only_small_steps_after_a_quick_level(monkeypatch, seconds, steps, expected):
    now = [0.0]
    monkeypatch.setattr(thread_choice, "monotonic", lambda: now[0])
    choice = ThreadChoice()
    assert not choice.suits_one_thread(1)
    now[0] += seconds
    choice.end_level()
    assert list(map(choice.suits_one_thread, steps)) == expected


@pytest.mark.parametrize(("most_large", "first_copied"), [(30, 3), (1, 0)])
def test_large_levels_stay_out_of_spans_unless_they_are_many(tmp_path, monkeypatch, most_large, first_copied):
    monkeypatch.setattr(level_set, "MAX_TABLES", 2)
    monkeypatch.setattr(fact_table, "_LARGE_LEVEL_ROWS", 5)
    monkeypatch.setattr(level_set, "_MOST_LARGE_TABLES", most_large)
    fan = " ".join(f"e(s,a{i}). e(a{i},b{i}). e(b{i},c0)." for i in range(6))
    chain = " ".join(f"e(c{i},c{i + 1})." for i in range(9))
    text = f"{fan} {chain} r(s). r(Y) :- r(X), e(X,Y). ?(X) :- r(X)."
    result = lakechase.run(lakechase.Dlgp(text), store=tmp_path, executor="local")
    assert len(rows(result)["q1"]) == 23
    assert finished_version(open_store(tmp_path)).facts.spans[0].first == first_copied
