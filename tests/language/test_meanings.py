"""Small programs that pin down what named columns, built-ins and aggregates mean, alone and beside other rules."""

import pytest

import lakechase
from support import rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=1)

ENDLESS = "father(X,Y), person(Y) :- person(X). "
GUARDED = "r(X,Y,A), s(Y) :- s(X), age(X,A). age(Y,A) :- r(X,Y,A). old(X) :- r(X,Y,A), s(Y), B = A + 1, B > 50. "

# Each program's query is called q. Its rows are written as words, with | between the cells.
MEANINGS = {
    "an IRI is not a comparison": ("p(1,2,4,3). ?(X) :- p(X,Y,Z,W), X < Y, Z > W.", "1"),
    "nor after a datatype": ('p(2). ?(X) :- p(X), "1"^^<int> < X, 3 > X.', "2"),
    "minus is no sign": ("p(5). ?(X-1, X- -1, -X, 2*-X) :- p(X).", "4|6|-5|-10"),
    "operators bind as usual": ("?(1 + 2 * 3 - 8 / 4 / 2, (1 + 2) * 3) :- .", "6|9"),
    "a fact can compute": ("p(1 + 1). ?(X) :- p(X).", "2"),
    "a name can be a function and a predicate": ('lower("A"). ?(lower(X)) :- lower(X).', "a"),
    "named facts": ('p(a = 1, "B b" = 2). p("b B" = 4, A = 3). ?(X,Y) :- p("B b" = Y, a = X).', "1|2 3|4"),
    "a head can invent a named column": ("p(1). r(a = X, b = _) :- p(X). ?(X) :- r(a = X).", "1"),
    "a written _1 is no blank": ("p(a,b). ?(_1) :- p(_1,_).", "a"),
    "plain equality stays identity": (
        'p("007"). p(8). s(7). s(8). ?(X) :- p(X), s(Y), A = trim(X), B = trim(Y), A = B.',
        "8",
    ),
    "an expression in an atom joins by text": ('p(1). p(2). s("02"). s(3). ?(X) :- p(X), s(X + 1).', "2"),
    "and under not": ('p(1). p(2). s("02"). s(3). ?(X) :- p(X), not s(X + 1).', "1"),
    "an order between columns of inline and stored numbers": (
        'p(1). p(2.50). s("02"). s(3). ?(Y) :- p(X), s(Y), Y > X + 1.',
        "3",
    ),
    "a recursive maximum breaks a tie by spelling": (
        "e(a,b). d(a,1). d(c,1.5). d(Y,#max(D+1)) :- d(X,D), e(X,Y). d(c,1.50) :- d(b,D). ?(D) :- d(c,D).",
        "1.50",
    ),
    "long arithmetic on one column of stored numbers": (
        't(1). t("1e3"). ?(floor(Y / Y - (Y - 4))) :- t(Y).',
        "4 -995",
    ),
    "a join on values": (
        'm(a,"X@y"). m(b,"x@Y"). m(c,z). ?(A,B) :- m(A,E), m(B,F), lower(E) = lower(F), A < B.',
        "a|b",
    ),
    "an unknown is not different": ("p(a,N). p(b,6). p(c,5). ?(X) :- p(X,V), V != 5.", "b"),
    "nor does it lack a text": ("p(a,N). p(b,x). ?(X) :- p(X,V), not #contains(V,y).", "b"),
    "a pattern": (r'p("a-12"). p("a-1x"). p("a-12\n"). p("a-١٢"). ?(X) :- p(X), #matches(X, "^\\w-\\d+$").', "a-12"),
    "text stays text": (r"""p("it's 1L ${x} \\"). ?(length(X)) :- p(X), #contains(X, "'s 1L ${x} \\").""", "14"),
    "a blank is also an invented value": (ENDLESS + "person(a). t(a). t(b). ?(X) :- t(X), not father(X,_).", "b"),
    "is null after merges": (
        "@key p(k) p(k = a, v = N). p(k = a, v = 1). p(k = b, v = M). ?(K) :- p(K,V), not #known(V).",
        "b",
    ),
    "an EGD can compute": ("o(a,2,N). T = Q * 10 :- o(K,Q,T). ?(K,T) :- o(K,Q,T).", "a|20"),
    "a computed value in an invention": ("p(1). r(X + 1, Y), s(Y) :- p(X). ?(X) :- r(X,Y), s(Y).", "2"),
    "a computed value above an endless chase": (
        ENDLESS + "person(1). n(X + 1) :- father(X,Y), father(Y,Z). ?(X) :- n(X).",
        "2",
    ),
    "a condition in guarded rules": (GUARDED + "s(a). s(b). age(a,50). age(b,49). ?(X) :- old(X).", "a"),
    "a condition on a choice": (
        "p(1). p(2). a(X) | b(X) :- p(X). c(X) :- a(X). c(X) :- b(X), X > 1. z(X + 1) :- a(X). ?(X) :- c(X).",
        "2",
    ),
    "a computed choice": ("p(1). a(X + 1) | b(X + 1) :- p(X). c(X) :- a(X). c(X) :- b(X). ?(X) :- c(X).", "2"),
    "stored and computed answers are one": ("p(1). p(2). [q] ?(X) :- p(X). [q] ?(X + 1) :- p(X).", "1 2 3"),
    "computing with aggregates": (
        "o(a,1). o(a,2). ?(upper(K), round(#sum(V) / #count(), 0), #max(V * 2) + 1) :- o(K,V).",
        "A|2|5",
    ),
    "a fixed group needs a match": ("o(b,1). ?(C, #count()) :- o(C,A), C = a.", ""),
    "and has its row": ("o(a,1). n(C, #count()) :- o(C,A), C = a. ?(C,N) :- n(C,N).", "a|1"),
    "a constant is no group": ("o(b,1). ?(all, #count()) :- o(a,A).", "all|0"),
    "nothing has no sum": ("o(b,1). ?(#sum(A)) :- o(a,A).", ""),
    "invented values are left out": (ENDLESS + "person(a). father(b,c). ?(#count()) :- father(X,Y).", "1"),
    "an aggregate waits for merges": (
        "e(a). age(X,A) :- e(X). A = B :- age(X,A), told(X,B). told(a,3). n(#sum(A)) :- age(X,A). ?(N) :- n(N).",
        "3",
    ),
    "merged rows count once": ("o(a,5,N). o(a,5,x). T = U :- o(K,V,T), o(K,W,U). ?(#sum(V)) :- o(K,V,T).", "5"),
    "an aggregate beside an invention": ("o(a,1). o(a,2). s(K,Id,#sum(V)) :- o(K,V). ?(K,T) :- s(K,I,T).", "a|3"),
    "an aggregate below an endless chase": (
        ENDLESS + "o(a,1). person(K) :- n(K,N), N > 0. n(K,#count()) :- o(K,V). ?(X) :- father(X,Y), father(Y,Z).",
        "a",
    ),
    "an aggregate over a negation": ("p(a). p(b). s(a). ?(#count()) :- p(X), not s(X).", "1"),
    "a needless top atom": ("@top t p(a). n(#count()) :- p(X), t(X). ?(N) :- n(N).", "1"),
    "a fact is a candidate too": (
        "d(a,0). d(b,9). e(a,b,1). d(Y,#min(D + W)) :- d(X,D), e(X,Y,W). ?(X,D) :- d(X,D).",
        "a|0 b|1",
    ),
    "an extreme keeps its spelling": (
        'd(a,"0.50"). e(a,b). e(b,a). d(Y,#min(D)) :- d(X,D), e(X,Y). ?(D) :- d(b,D).',
        "0.50",
    ),
    "a recursive count": (
        "in(a). f(b,a). f(c,a). f(c,b). f(d,e)."
        "n(X,#count()) :- f(X,Y), in(Y). in(X) :- n(X,N), N >= 1. ?(X,N) :- n(X,N).",
        "b|1 c|2",
    ),
    "a recursive count of nothing": (
        "c(z,#sum(T)) :- c(a,T), T > 5. c(a,#count()) :- c(z,T), T > 5. ?(X,N) :- c(X,N).",
        "a|0",
    ),
    "a sum over a copy": (
        "t(a,1). e(b,a). e(c,a). e(c,b). w(Y,S) :- t(Y,S). t(X,#sum(S)) :- e(X,Y), w(Y,S). ?(X,S) :- t(X,S).",
        "a|1 b|1 c|2",
    ),
    "a rule that is written again in another order, with other variables": (
        "t(a,1). e(b,a). t(X,#sum(S)) :- e(X,Y), t(Y,S). t(A,#sum(N)) :- t(B,N), e(A,B). ?(S) :- t(b,S).",
        "1",
    ),
    "a union with named columns in two orders": (
        "o(a,1). p(b,2). [q1] ?(x = I, y = A) :- o(I,A). [q1] ?(y = A, x = I) :- p(I,A).",
        "a|1 b|2",
    ),
    "rules that only look alike": (
        "t(a,1). e(b,a). e(a,c). t(X,#sum(1)) :- e(X,Y), t(Y,S). t(X,#count()) :- e(X,Y), t(Y,S). ?(S) :- t(b,S).",
        "2",
    ),
    "a rule that is written twice": (
        "t(a,1). e(b,a). " + "t(X,#sum(S)) :- e(X,Y), t(Y,S). " * 2 + "?(S) :- t(b,S).",
        "1",
    ),
}


@pytest.mark.parametrize("name", MEANINGS)
@pytest.mark.quick_cases(24, frames=4)
def test_meaning(spark, tmp_path, name):
    text, expected = MEANINGS[name]
    result = run_text(spark, text, tmp_path)
    assert list(rows(result).values()) == [{tuple(row.split("|")) for row in expected.split()}]
    assert result.complete


@pytest.mark.parametrize("name", MEANINGS)
@pytest.mark.quick_cases(6)
def test_translating_keeps_the_meaning(tmp_path, name):
    text, expected = MEANINGS[name]
    translated = lakechase.translate(lakechase.Dlgp(text))
    result = run_text(None, translated, tmp_path, executor="local")
    assert list(rows(result).values()) == [{tuple(row.split("|")) for row in expected.split()}]


@pytest.mark.parametrize("name", [name for name in MEANINGS if "choice" not in name])
@pytest.mark.quick_cases(6)
def test_every_command_takes_it(tmp_path, name):
    text, expected = MEANINGS[name]
    rules = lakechase.Dlgp(text)
    store = tmp_path / "store"
    (query,) = lakechase.run(rules, store=store).answers
    for row in expected.split():
        explained = lakechase.explain(store, query=query, answer=row.split("|"))
        assert "~" not in explained.text and "\0" not in explained.text
        assert not {"cases", "entailed"} & {step.kind for step in explained.steps}
    assert list(rows(lakechase.query(store, rules)).values()) == [{tuple(row.split("|")) for row in expected.split()}]
    assert lakechase.analyze(rules, plan=True).plan
    assert lakechase.contains(rules, query, query).outcome == "yes"
    assert "~ " not in lakechase.report(store=store) + str(lakechase.status(store))
    assert not any(name.startswith("~") for name in lakechase.export(store, tmp_path / "out", format="csv"))


MISTAKES = {
    "p(1). ?(X) :- p(X), Z = X + Lmit, Z > 1.": "1:21: the variable Lmit is unbound",
    "p(1). r(X + Y) :- p(X).": "the variable Y is unbound",
    "p(1). ?(#sum(Y)) :- p(X).": "the variable Y is unbound",
    "p(1). ?(X) :- p(X), _ > 1.": "_ is unbound",
    "p(1). ?(X + #sum(X)) :- p(X).": "not in the group",
    "p(1). ?(X) :- p(X), #sum(X) > 1.": "can only stand in a head",
    "p(1). ?(#sum(#count())) :- p(X).": "outside other aggregates",
    "p(1). ?(sum(X)) :- p(X).": "did you mean '#sum'?",
    "p(1). ?(len(X)) :- p(X).": "did you mean 'length'?",
    "p(1). ?(mod(X)) :- p(X).": "mod takes 2 argument(s)",
    "p(1). ?(X) :- p(X), #contain(X,a).": "did you mean '#contains'?",
    "p(1). ?(X) :- p(X), X == 1.": "write =",
    "p(1). ?(X) :- p(X), X + 1.": "neither an atom nor a condition",
    "p(1). ?(X) :- p(X), #matches(X,X).": "must be a constant",
    'p(1). ?(X) :- p(X), #matches(X,"(?=a)").': "cannot be a pattern",
    "p(1). ?(X) :- p(X), not #known(trim(X)).": "always known",
    "p(1,2). ?(X) :- p(a = X, 2).": "partly named",
    "p(1,2). ?(X) :- p(a = X).": "the columns of p have no names",
    "p(a = 1, b = 2). p(a = 3).": "lacks 'b'",
    "p(a = 1, b = 2). ?(X) :- p(a = X, A = Y).": "named twice",
    "p(ab = 1, Ab = 2). ?(X) :- p(AB = X).": "could be any of",
    "p(a = 1). ?(X) :- p(X,Y).": "argument(s)",
    "p(a = 1, b = 2). @key p(c)": "p has no column 'c'",
    "p(a = 1, b = 2). @key p(a).": "a directive takes no dot",
    "p(1). ?(#count(*)) :- p(X).": "write #count()",
    "p(1). ?(X) :- p(X), not X > 1.": "write the opposite",
    "p(1). ?(X) :- p(X), not (X = 1).": "write the opposite",
    "p(1). ?(X) :- p(X), not abs(X) <= 1.": "write the opposite",
    "d(Y,#sum(D)) :- d(X,D), e(X,Y,D * 2).": "for the exact value D * 2",
    "s(X,#sum(V)) :- c(X), e(X,V). c(X) :- s(X,T), not e(X,T + 1).": "negates something of the value T + 1",
    "p(1). a(#count()) | b(X) :- p(X).": "cannot stand beside",
    "d(Y,#min(W - D)) :- d(X,D), e(X,Y,W).": "W - D gets worse",
    "d(Y,#min(abs(D))) :- d(X,D), e(X,Y).": "abs(D) does not steadily",
    "d(Y,#avg(D)) :- d(X,D), e(X,Y).": "cycle of an aggregate (d)",
    "d(D,#min(X)) :- d(X,D).": "groups by a value that is still improving",
    "s(X,#sum(V)) :- c(X), e(X,V). c(X) :- s(X,50).": "for the exact value 50",
    "s(X,#sum(V)) :- c(X), e(X,V). c(X) :- s(X,T), T != 5.": "T != 5 can stop being true",
    "s(X,#sum(V)) :- c(X), e(X,V). c(X) :- s(X,T), not e(X,T).": "negates something of the value T",
    "s(X,#count()) :- e(X,V), not c(X). c(X) :- s(X,T).": "it negates c",
    "w(Y,S) :- t(X,S), e(X,Y). t(Y,#sum(S)) :- w(Y,S).": "two facts can become one",
    "c(a). e(a,-1). s(X,#sum(V)) :- c(X), e(X,V). c(X) :- s(X,T), T > 0.": "negative summand: -1",
    "d(a,1). e(a,b,-2). d(Y,#max(D * W)) :- d(X,D), e(X,Y,W).": "negative factor: -2",
    "t(a,9e19). t(b,9e19). e(c,a). e(c,b). t(X,#sum(S)) :- e(X,Y), t(Y,S).": "overflows",
    "m(a,5). late(a,abc). m(X,#max(V)) :- big(X), late(X,V). big(X) :- m(X,V), V > 3.": "meets a word",
    "o(a,N). o(b,1). n(#count(V)) :- o(K,V). V = 2 :- n(1), o(a,V).": "changes o, which that read",
}


@pytest.mark.parametrize("text", MISTAKES)
def test_a_mistake_has_its_place_and_the_users_words(tmp_path, text):
    with pytest.raises(lakechase.InputError) as raised:
        run_text(None, text, tmp_path)
    assert MISTAKES[text] in str(raised.value)
    assert raised.value.place.line == 1
    assert not any(word in str(raised.value) for word in ("_1", "_ 1", "Value1", "~"))


UNPROVEN = {
    "n(0). n(X + 1) :- n(X). t(#count()) :- n(X). ?(N) :- t(N).": set(),
    "n(0). n(X + 1) :- n(X). ?(X) :- n(X), X < 1.": {("0",)},
    "d(a,0). e(a,a,-1). d(Y,#min(D + W)) :- d(X,D), e(X,Y,W). ?(D) :- d(X,D).": set(),
    "p(1). a(X) | b(X) :- p(X). ?(#count()) :- a(X).": set(),
    # Only the merge lets the invented value be added to, so no class of the rules alone proves an end.
    "n(0). c(X,N) :- n(X). N = X :- c(X,N). n(N + 1) :- c(X,N). ?(X) :- n(X), X < 1.": {("0",)},
}


@pytest.mark.parametrize("text", UNPROVEN)
def test_what_has_no_proof_says_so_and_guesses_nothing(spark, tmp_path, text):
    result = run_text(spark, text, tmp_path, limits=lakechase.Limits(levels=6))
    assert rows(result) == {"q1": UNPROVEN[text]}
    assert not result.complete


def test_a_text_that_doubles_overflows(tmp_path):
    result = run_text(None, "s(ab). s(concat(X,X)) :- s(X). ?(#max(length(X))) :- s(X).", tmp_path)
    assert rows(result) == {"q1": {(str(2**19),)}}
    assert "1 match of the rule r1" in result.warnings[0]
