"""Facts that are stored with no look at the earlier ones. None may be stored twice."""

import random
from collections import Counter

import pytest

from chaseplan.plan import level_planner
from lakechase.api.run_and_query import open_reader
from lakechase.execution.steps import datalog_rules
from support import rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=1)

CHAIN = "r(n0). e(n0,n1). e(n1,n2). e(n2,n3). e(n3,n4). r(Y) :- r(X), e(X,Y). "


def stored_twice(spark, folder):
    """Of the helpers' facts too."""
    (store,) = folder.iterdir()
    reader = open_reader(store, (), spark, None)
    width = max(table.width for table in reader.version.facts.reading)
    found = reader.version.facts.rows(reader.tables.for_work(0), reader.version.ids.values(), width)
    return [fact for fact, count in Counter(map(tuple, found.collect())).items() if count > 1]


@pytest.fixture
def spared(monkeypatch):
    """The labels of the rules that were spared the look in some level."""
    labels = set()
    is_all_new = datalog_rules._is_all_new

    def watched(insert, matcher):
        verdict = is_all_new(insert, matcher)
        labels.update(project.label for batch in insert.source.batches for project in batch if verdict)
        return verdict

    monkeypatch.setattr(datalog_rules, "_is_all_new", watched)
    # Each predicate gets an insert of its own, as a large one does.
    monkeypatch.setattr(level_planner, "large_predicates", list)
    return labels


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[a] p(X,Y) :- r(X), e(X,Y).", {"a"}),
        ("[a] p(X,Y) :- r(X), r(Y), X != Y.", {"a"}),
        ("k(n1,z). k(n2,z). k(n3,z). [a] p(Y) :- r(X), k(X,Y).", set()),
        ("p(n3,n4). [a] p(X,Y) :- r(X), e(X,Y).", set()),
        ("[a] p(X,Y) :- r(X), e(X,Y). [b] p(X,Y) :- r(Y), e(X,Y).", set()),
        # The second rule starts late, and gives a fact that the first has yet to derive.
        ("[a] p(X) :- r(X). late(n4) :- r(n1). [b] p(X) :- late(X).", {"a"}),
        ("[a] p(X,X) :- r(X). late(n4) :- r(n1). [b] p(X,X), q(X,Z) :- late(X).", {"a"}),
        # The merge makes r(n4) and p(n4) new in one level.
        ("f(n3,N), r(N) :- r(n0). g(n3,n4). Y = Z :- f(X,Y), g(X,Z), r(X). [a] p(X) :- r(X).", {"a"}),
    ],
)
def test_only_a_rule_that_cannot_repeat_itself_is_spared(spark, tmp_path, spared, text, expected):
    assert run_text(spark, CHAIN + text, tmp_path).complete
    assert spared & {"a", "b"} == expected
    assert stored_twice(spark, tmp_path) == []


@pytest.mark.executors("local")
@pytest.mark.parametrize(("share", "total"), [("2", "6"), ("0", "4"), ("0.0000000001", "4")])
def test_a_sum_that_a_share_leaves_unchanged_is_stored_once(spark, tmp_path, spared, share, total):
    text = f"""
        r(n0). owns(n0,n1,1). owns(n1,n2,1). owns(n2,n3,1). owns(n0,z,1). owns(n1,z,3). owns(n2,z,{share}).
        [sum] stake(Z, #sum(S)) :- r(Y), owns(Y,Z,S).  r(Z) :- stake(Z,T), T > 0.  [q] ?(T) :- stake(z,T).
    """
    assert rows(run_text(spark, text, tmp_path)) == {"q": {(total,)}}
    assert "sum" in spared
    assert stored_twice(spark, tmp_path) == []


@pytest.mark.executors("local")
def test_a_sum_whose_shares_improve_is_stored_once(spark, tmp_path, spared):
    """When b rises to 9, only its match with the outdated 1 of a is a new share, and that is not the greatest."""
    text = """
        v(a,1). v(b,8). v(s,21). v(t,1). e(s,a). e(t,u). e(u,w). e(w,b). both(a,b,z).
        v(Y, #sum(Q)) :- v(X,Q), e(X,Y).
        v(Z, #sum(1 + floor((A + B) / 10))) :- v(X,A), v(Y,B), both(X,Y,Z).
        [q] ?(T) :- v(z,T).
    """
    assert rows(run_text(spark, text, tmp_path)) == {"q": {("4",)}}
    assert stored_twice(spark, tmp_path) == []


@pytest.mark.executors("local")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.quick_cases(4, frames=1)
def test_random_rules_store_each_fact_once(spark, scale, tmp_path, spared, seed):
    draw = random.Random(seed)

    def atom(predicates):
        return f"{draw.choice(predicates)}({','.join(draw.choices('XYZ', k=2))})"

    text = [CHAIN, "p0(X,Y) :- r(X), e(X,Y).", "p1(X,Y) :- r(X), r(Y)."]
    for number in range(2, 8):
        body = [f"p{draw.randrange(number)}(X,Y)", atom(["e", *(f"p{n}" for n in range(8))])]
        text.append(f"p{draw.randint(number - 1, number)}({draw.choice(['X,Y', 'Y,X', 'X,X'])}) :- {', '.join(body)}.")
    assert run_text(spark, "\n".join(text), tmp_path).complete
    assert spared
    assert stored_twice(spark, tmp_path) == []
