"""`~`: one thing under several names."""

import pyarrow as pa
import pytest

import lakechase
from lakechase.chase.driver import Driver
from support import rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=0)

ENDLESS = "father(X,Y), person(Y) :- person(X). "
MAIL = "A ~ B :- mail(A,M), mail(B,M). mail(k1,m). mail(k2,m). mail(k3,n). "
LATE = "X ~ Y :- alias(X,Y). alias(X,Y) :- step(X,Y). step(X,Y) :- renamed(X,Y). renamed(zeta,alpha). "

# Each program's query is called q1. Its rows are written as words, with | between the cells.
MEANINGS = {
    "a stated pair": ("b ~ a. p(b). ?(X) :- p(X).", "a"),
    "only rules name the two": ("b ~ a. ?(b) :- .", "a"),
    "least by code point": ('a ~ "Z". "é" ~ a. "😀" ~ "\\uFFFD". p("é"). p("😀"). ?(X) :- p(X).', "Z \ufffd"),
    "numbers are texts": ("9 ~ 10. p(9). ?(X) :- p(X).", "10"),
    "a query's constant": (MAIL + "b(k1,tea). ?(I) :- b(k2,I).", "tea"),
    "a head's constant": (LATE + "p(zeta) :- renamed(X,Y). ?(X) :- p(X).", "alpha"),
    "a constant wakes an old fact": (LATE + "v(X) :- p(X,zeta). p(ann,alpha). ?(X) :- v(X).", "ann"),
    "and an EGD": (LATE + "X ~ c :- p(X,zeta). p(d,alpha). ?(X) :- p(X,Y).", "c"),
    "one merge leads to the next": (
        MAIL + "A ~ B :- boss(E,A), boss(E,B). boss(k1,y). boss(k2,x). ?(B) :- boss(E,B).",
        "x",
    ),
    "names meet through a null": ("A ~ B :- e(A,B). e(b,N), e(N,a). ?(X,Y) :- e(X,Y).", "a|a"),
    "a null joins nobody": ("A ~ B :- mail(A,M), mail(B,M). mail(a,N). mail(b,O). ?(X) :- mail(X,M).", "a b"),
    "= waits for every ~": (LATE + "A = B :- o(K,A), o(K,B). o(k,zeta). o(k,alpha). ?(V) :- o(K,V).", "alpha"),
    "the guard": ("A ~ B :- m(A,M), m(B,M), A != B. m(b,x). m(a,x). ?(X) :- m(X,M).", "a"),
    "a negation waits": (LATE + "p(zeta). p(c). s(alpha). r(X) :- p(X), not s(X). ?(X) :- r(X).", "c"),
    "a condition waits": (LATE + "p(zeta). p(y). r(X) :- p(X), X > m. ?(X) :- r(X).", "y"),
    "and a difference": (LATE + "e(zeta,alpha). e(b,c). ! :- e(X,Y), X != Y, X != b. ?(X) :- e(X,Y), X != Y.", "b"),
    "and a count": (LATE + "p(zeta). p(alpha). n(#count()) :- p(X). ?(N) :- n(N).", "1"),
    "and a sum in a cycle": (
        LATE + "e(s,zeta,1). e(alpha,t,2). d(s,0). d(Y,#min(D + W)) :- d(X,D), e(X,Y,W). ?(D) :- d(t,D).",
        "3",
    ),
    "a built-in reads the winner": (MAIL + "?(upper(k2), upper(X)) :- mail(X,m).", "K1|K1"),
    "also in a condition": ("b ~ a. p(b). ?(X) :- p(X), X >= b, #starts_with(X,b).", "a"),
    "and in an aggregate": ("b ~ a. p(b). ?(#count()) :- p(X), X >= b.", "1"),
    "a bound follows its winner": ("9 ~ 10. p(9). p(11). ?(X) :- p(X), X <= 9.", "10"),
    "beside an equality": ("9 ~ 10. p(9). p(11). ?(X) :- p(X), X = 9, X <= 9.", "10"),
    "and in a negated test": ("7 ~ 10. p(7). p(8). ?(X) :- p(X), not #starts_with(X,7).", "8"),
    "which may lead to a merge": (
        "b ~ a. c ~ d :- a = b. e ~ f :- a = b. a ~ g :- a = b. ?(d,f,g) :- .",
        "c|e|a",
    ),
    "also once they are one": (LATE + "p(x). X ~ d :- p(X), zeta = alpha. X ~ c :- p(X), zeta = z. ?(X) :- p(X).", "d"),
    "and to a negated fact": (LATE + "p(x). p(y). s(x) :- zeta = alpha. r(X) :- p(X), not s(X). ?(X) :- r(X).", "y"),
    "merges of constants under conditions": ("b ~ a. c ~ d :- y < z. e ~ f :- y != z. ?(d,f) :- .", "c|e"),
    "a cycle compares texts as they are computed": (
        'abe ~ zed. d(s,x). e(t,"ZED"). e(t,"MID"). d(Y,#min(lower(N))) :- e(Y,N), d(s,_). ?(D) :- d(t,D).',
        "mid",
    ),
    "and so does a number in a computation": ("3 ~ 2. p(abc). ?(X, length(X) - 3) :- p(X), length(X) > 3.", "abc|1"),
    "in a rule too": ("7 ~ 10. p(2). r(X * 7, round(X / 3, 7)) :- p(X). ?(X,Y) :- r(X,Y).", "20|0.666666667"),
    "and inside an aggregate": (
        "7 ~ 10. b ~ a. p(2). p(3). p(N). ?(#sum(X * 7), #max(concat(X,b)), #min(7), #count(7)) :- p(X).",
        "50|3a|10|3",
    ),
    "a stored one too": ("7 ~ 10. p(k,2). p(k,3). r(K, 7 + #sum(X * 7)) :- p(K,X). ?(S) :- r(k,S).", "60"),
    "and in a cycle": (
        "7 ~ 100. d(s,1). e(s,t). e(t,u). d(Y,#min(D * 7 + 7)) :- d(X,D), e(X,Y). ?(D) :- d(u,D).",
        "20100",
    ),
    "and a pattern": ('"^b" ~ "^a". p(ax). p(bx). ?(X) :- p(X), #matches(X,"^b").', "ax"),
    "but not the zero of a minus sign": ('0 ~ "+5". p(2). r(-X) :- p(X). ?(-Y, 0 - Y) :- r(Y).', "2|7"),
    "also beside a written one": ('0 ~ "+5". p(2). ?(#sum(-X), #sum(0 - X)) :- p(X).', "-2|3"),
    "in a union": ('0 ~ "+5". p(2). [q1] ?(-X) :- p(X). [q1] ?(0 - X) :- p(X).', "-2 3"),
    "or in a body": ('0 ~ "+5". p(2). p(-2). r(X) :- p(X), 0 - X > 1, -X > 1. ?(X) :- r(X).', "-2"),
    "an = that cannot meet a null does not make it wait": (
        "p(U). p(a). X ~ a :- p(X). h(X,N) :- p(X). same(N,N) :- h(X,N). k(k,k). X = Y :- k(X,Y). "
        "?(X) :- p(X), not two(X). two(X) :- h(X,N), h(X,M), not same(N,M).",
        "a",
    ),
    "or that of a cycle's own check": (
        '0 ~ "+5". e(s,t,1). r(s). v(Y,#sum(W)) :- r(X), e(X,Y,W). r(Y) :- v(Y,T), T >= 1. ?(X) :- r(X).',
        "s t",
    ),
    "= gives a null its name before ~ takes it": (
        "p(U). X ~ a :- p(X). s(X) :- p(X). t(X) :- s(X). X = b :- t(X). q(b). ?(X) :- q(X).",
        "a",
    ),
    "an invented one too": (
        "n(k). p(U) :- n(K). X ~ a :- p(X). s(X) :- p(X). t(X) :- s(X). X = b :- t(X). q(b). ?(X) :- q(X).",
        "a",
    ),
    "also if that takes another ~": (
        "p(U,c). X ~ a :- p(X,Y). d ~ c. s(d). X = b :- p(X,Y), s(Y). q(b). ?(X) :- q(X).",
        "a",
    ),
    "a null that has waited still merges, and wakes the rules": (
        "p(U). X ~ a :- p(X). s(a). t(X) :- p(X), s(X). X = Y :- p(X), k(Y). "
        "r(N) :- t(X). X ~ z :- r(X). ?(X) :- r(X).",
        "z",
    ),
    "two equated constants": (LATE + "p(zeta). r(X) :- p(X), X = zeta, X = alpha. ?(X) :- r(X).", "alpha"),
    "in a query": (MAIL + "?(M) :- mail(X,M), k1 = k2.", "m n"),
    "that stay two": (MAIL + "[q1] ?(M) :- mail(X,M), X = k1, X = k3. [q1] ?(z) :- k2 = k1.", "z"),
    "under an aggregate": (MAIL + "?(#count()) :- mail(X,M), X = k1, X = k2.", "1"),
    "a count in an answer is no name": ("10 ~ 2. p(u). p(v). ?(#count()) :- p(X).", "2"),
    "a null goes to its own key's constant": (
        "A = B :- c(K,A), c(K,B). c(1,de). c(1,ger). c(2,de). c(2,N), iso(N,x). iso(ger,x). "
        "A ~ B :- iso(A,I), iso(B,I), A != B. ?(C) :- c(K,C).",
        "de",
    ),
    "a computed name gives way": ('b ~ a. p("B"). r(lower(X)) :- p(X). ?(X) :- r(X).', "a"),
    "also in an answer": ('b ~ a. p("B"). p("A"). ?(lower(X)) :- p(X).', "a"),
    "and under not": ('b ~ a. p("B"). p("C"). s(b). ?(X) :- p(X), not s(lower(X)).', "C"),
    "and in a join": ('b ~ a. p("B"). s(b). ?(X) :- p(X), s(lower(X)).', "B"),
    "a placeholder is left out": (
        "A ~ B :- m(A,M), m(B,M), not none(M). none(x). m(a,x). m(b,x). m(c,y). m(d,y). ?(X) :- m(X,M).",
        "a b c",
    ),
    "or tested": ("A ~ B :- m(A,M), m(B,M), M != x. m(a,x). m(b,x). m(c,y). m(d,y). ?(X) :- m(X,M).", "a b c"),
    "a computed key": (
        'k(A,lower(M)) :- m(A,M). A ~ B :- k(A,M), k(B,M). m(a,"X"). m(b,x). m(c,y). ?(X) :- m(X,M).',
        "a c",
    ),
    "a key in two tables": (
        "A ~ B :- n(A,N), z(A,Z), n(B,N), z(B,Z). n(a,x). n(b,x). n(c,x). z(a,1). z(b,2). z(c,1). ?(X) :- n(X,N).",
        "a b",
    ),
    "beside an endless chase": (ENDLESS + MAIL + "person(k2). ?(X) :- father(X,Y), father(Y,Z).", "k1"),
    "stated, beside an endless chase": (ENDLESS + "b ~ a. person(b). ? :- father(a,Y), father(Y,Z).", ""),
    "below a choice": (MAIL + "a(X) | b(X) :- mail(X,m). c(X) :- a(X). c(X) :- b(X). ?(X) :- c(X).", "k1"),
}

CHANGES_A_READ = {
    "a negation": "A ~ B :- e(A,B), not s(A). e(b,a). s(a).",
    "through a woken rule": "A ~ B :- e(A,B), not s(c). e(b,a). s(X) :- t(X,Y), u(Y). t(c,a). u(b).",
    "a condition": "A ~ B :- e(A,B), A > B. e(b,a).",
    "a difference": "A ~ B :- e(A,B), f(C,D), C != D. e(b,a). f(a,b).",
    "a constant of a difference": "A ~ B :- e(A,B), f(C), C != b. e(b,a). f(a).",
    "a computed join": 'p("Z"). e(z,a). s(a). n(#count()) :- p(X), s(lower(X)). A ~ B :- e(A,B), n(0).',
    "a computed group": 'p("Z"). p("A"). e(z,a). n(lower(X),#count()) :- p(X). A ~ B :- e(A,B), n(Y,1).',
    "a constant of a condition": "A ~ B :- e(A,B), f(C), C < z. e(z,a). f(m).",
    "an aggregate": "n(M,#count()) :- m(A,M). A ~ B :- m(A,M), m(B,M), n(M,2). m(a,x). m(b,x).",
}


@pytest.mark.parametrize("name", MEANINGS)
@pytest.mark.quick_cases(16, frames=3)
def test_meaning(spark, tmp_path, name):
    text, expected = MEANINGS[name]
    result = run_text(spark, text, tmp_path)
    wanted = {tuple(row.split("|")) for row in expected.split()} if expected else {()}
    assert (rows(result)["q1"], result.complete) == (wanted, True)


@pytest.mark.parametrize("name", ["least by code point", "and inside an aggregate"])
@pytest.mark.slow
def test_meaning_on_apache_spark(apache, tmp_path, name):
    test_meaning(apache, tmp_path, name)


@pytest.mark.parametrize("name", CHANGES_A_READ)
def test_a_merge_that_changes_a_read_is_refused(spark, tmp_path, name):
    with pytest.raises(lakechase.InputError, match=r"a merge of names changes .* has already read"):
        run_text(spark, CHANGES_A_READ[name], tmp_path)


def test_two_things_are_still_inconsistent(spark, tmp_path):
    with pytest.raises(lakechase.InconsistentError, match="k1 and k3"):
        run_text(spark, MAIL + "A = B :- o(K,A), o(K,B). o(k,k2). o(k,k3).", tmp_path)


def test_a_null_is_not_carried_across_a_clash(spark, tmp_path):
    for other in ("de", "it"):
        text = f"""A = B :- c(K,A), c(K,B). c(1,{other}). c(1,fr). c(2,fr). c(2,N), iso(N,x). iso(fr,x).
            c(3,{other}). c(3,M), iso(M,y). iso({other},y). A ~ B :- iso(A,I), iso(B,I)."""
        with pytest.raises(lakechase.InconsistentError):
            run_text(spark, text, tmp_path)


def test_merged_numbers_are_warned_of_and_explained(spark, tmp_path):
    result = lakechase.run(lakechase.Dlgp("1 ~ 0. p(a). w(#count()) :- p(X)."), store=tmp_path, spark=spark)
    assert "has merged numbers, such as 1" in result.warnings[0]
    assert "p(a)" in lakechase.explain(tmp_path, "w(0)", spark=spark).text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u(30). ?(X) :- t(X,V), u(X * 10).", {("2",), ("3",)}),
        ("u(30). ?(X) :- t(X,V), not u(X * 10).", set()),
        ("u(30). s(X) :- t(X,V), Y = X * 10, not u(Y). ?(X) :- s(X).", set()),
        ("s(X * 10, #sum(V)) :- t(X,V). ?(G,S) :- s(G,S).", {("20", "5")}),
        ("s(G, #sum(G)) :- t(X,V), G = X * 10. ?(G,S) :- s(G,S).", {("20", "50")}),
        ("m(20,0). m(X * 10, #min(D + V)) :- m(A,D), t(X,V). ?(G,S) :- m(G,S).", {("20", "0")}),
        # An answer is only a value.
        ("?(X * 10, #sum(V)) :- t(X,V).", {("20", "1"), ("30", "4")}),
    ],
)
def test_a_computed_number_follows_its_winner_where_it_meets_facts(spark, tmp_path, text, expected):
    result = run_text(spark, "20 ~ 30. t(2,1). t(3,4). " + text, tmp_path, limits=lakechase.Limits(levels=20))
    assert (rows(result), result.complete) == ({"q1": expected}, True)


@pytest.mark.parametrize(
    "merging",
    [
        'A ~ B :- m(A,M), m(B,M), M != "".',
        "A ~ B :- m(A,M), m(B,M), not ph(M). ph(z).",
        "k(A,lower(M)) :- m(A,M). A ~ B :- k(A,K), k(B,K), not ph(K). ph(Z) :- junk(Z), not ok(Z). junk(z).",
    ],
)
@pytest.mark.parametrize(
    ("keyed", "expected"),
    [
        ("s(C, #sum(V)) :- o(C,V).", {("a", "11")}),
        ("s(C,V) :- o(C,V), not small(C,V). small(b,5).", {("a", "6")}),
        ("s(C,V) :- o(C,V), V > 5, C < az.", {("a", "6")}),
    ],
)
def test_what_only_a_key_needs_is_read_after_a_guarded_merge(spark, tmp_path, merging, keyed, expected):
    text = f"m(a,x). m(b,x). o(a,5). o(b,6). {merging} {keyed} S = T :- s(C,S), s(C,T). ?(C,T) :- s(C,T)."
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete) == ({"q1": expected}, True)


def test_an_aggregate_under_a_key_waits_for_the_other_egds(spark, tmp_path):
    text = """o(x,1). o(y,U). k(y,5). ph(z). g(I,A) :- o(I,A), not ph(I). A = B :- g(I,A), k(I,B).
        s(id = I, t = #sum(A)) :- o(I,A). @key s(id)
        ?(I,T) :- s(I,T)."""
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete) == ({"q1": {("x", "1"), ("y", "5")}}, True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            """m(a,x). m(b,U). A = x :- m(b,A), not off(b). ph(M) :- junk(M), not ok(M).
            A ~ B :- m(A,M), m(B,M), not ph(M). ?(X) :- m(X,M).""",
            {("a",)},
        ),
        (
            """m(a,x). m(b,x). tot(k,U). o(k,5). s(K, #sum(V)) :- o(K,V). T = S :- tot(K,T), s(K,S).
            big(K) :- tot(K,T), T > 9. A ~ B :- m(A,M), m(B,M), not big(M). ?(X) :- m(X,M).""",
            {("a",)},
        ),
        (
            """o(k,5). tot(k,U). e(6,W). s(K, #sum(V)) :- o(K,V). T = S :- tot(K,T), s(K,S).
            h(T) :- tot(K,T), not ph(K). W = d :- e(K,W), not h(K). ?(K,X) :- e(K,X).""",
            {("6", "d")},
        ),
    ],
)
def test_an_egd_that_fills_in_what_another_reads_goes_first(spark, tmp_path, text, expected):
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete) == ({"q1": expected}, True)


def test_a_later_turn_that_wakes_a_merge_of_names_is_refused(spark, tmp_path):
    text = """m(a,x). m(b,U), w(k,U). o(a,5). o(b,6). A ~ B :- m(A,M), m(B,M), not ph(none). ph(z).
        s(C, #sum(V)) :- o(C,V). M = x :- s(b,6), w(k,M). ?(C,T) :- s(C,T)."""
    with pytest.raises(lakechase.InputError, match="not stratified"):
        run_text(spark, text, tmp_path)


CONTROL = """e(s,t,2). e(s,t,3). e(s,m,20). e(m,t,1). r(s).
    v(Y,#sum(W)) :- r(X), e(X,Y,W). r(Y) :- v(Y,T), T >= 8. ?(X,T) :- v(X,T)."""


@pytest.mark.parametrize(
    "text",
    [
        "5 ~ 10. " + CONTROL,
        "3 ~ 10. d(s,0). e(s,m,3). e(s,m,2). e(m,t,1). d(Y,#min(D + W)) :- d(X,D), e(X,Y,W).",
        '1 ~ 7. d(s,0). e(t," 7"). e(t," 5"). d(Y,#max(trim(N))) :- e(Y,N), d(s,_).',
        'abe ~ zed. d(s,x). e(t,"ZED"). e(t,"MID"). d(Y,#max(lower(N))) :- e(Y,N), d(s,_).',
        "1 ~ 0. e(s,t). r(s). n(Y,#count()) :- r(X), e(X,Y). r(Y) :- n(Y,N), N > 4.",
    ],
)
def test_a_value_that_is_still_improving_must_not_give_way(spark, tmp_path, text):
    with pytest.raises(lakechase.InputError, match="cycle of an aggregate, and computes a value that ~ has merged"):
        run_text(spark, text, tmp_path, limits=lakechase.Limits(levels=20))


@pytest.mark.parametrize(
    ("merged", "factor"), [('2 ~ "-1"', "D * 2"), ('"-2" ~ "+1"', "9 - D * -2"), ("4 ~ -1", "D / 4")]
)
def test_a_factor_of_a_cycle_must_keep_its_sign(spark, tmp_path, merged, factor):
    text = f"{merged}. d(s,10). e(s,t). d(Y,#min({factor})) :- d(X,D), e(X,Y)."
    with pytest.raises(lakechase.InputError, match="~ has turned the sign of one of its factors"):
        run_text(spark, text, tmp_path)


def test_a_pattern_whose_winner_is_none_is_refused(spark, tmp_path):
    with pytest.raises(lakechase.InputError, match="in the place of a pattern"):
        run_text(spark, 'b ~ "(". p(x). r(X) :- p(X), #matches(X,b).', tmp_path)


def test_a_number_that_gives_way_to_a_word_is_warned_of(spark, scale, tmp_path):
    result = run_text(spark, '7 ~ "#7". p(1). p(2). p(3). p(4). r(X * 7) :- p(X). ?(X) :- r(X).', tmp_path)
    assert rows(result) == {"q1": set()} and any("4 matches of the rule" in text for text in result.warnings)


def test_a_stored_program_keeps_its_minus_signs_and_explains_its_constants(spark, tmp_path):
    text = '0 ~ "+5". 7 ~ 10. p(2). r(-X) :- p(X). [total] s(#sum(-X * 7)) :- p(X).'
    lakechase.run(lakechase.Dlgp(text), store=tmp_path, spark=spark)
    later = lakechase.query(tmp_path, lakechase.Dlgp("?(X, Y, X * 7) :- r(X), s(Y)."), spark=spark)
    assert (rows(later), later.complete) == ({"q1": {("-2", "-20", "-20")}}, True)
    explained = lakechase.explain(tmp_path, "s(-20)", spark=spark).text
    assert "#sum((0 - X) * 7)" in explained and "#sum((0 - 2) * 10)" in explained and "10 = 10" not in explained


def test_sparql_keeps_the_constants_that_it_computes_with(spark, tmp_path):
    (tmp_path / "q.rq").write_text(
        """PREFIX : <http://e/> SELECT (YEAR(?d) AS ?y) (ROUND(?n * 7) AS ?r)
        WHERE { ?x :day ?d ; :n ?n FILTER(STR(?x) < "z") }"""
    )
    text = '4 ~ 3. 0.5 ~ 0.1. s ~ "!". 7 ~ 10. z ~ y. <http://e/day>(k,"2024-01-31"). <http://e/n>(k,0.25).'
    assert rows(run_text(spark, text, tmp_path, queries=tmp_path / "q.rq")) == {"q": {("2024", "3")}}


def test_nulls_that_wait_are_merged_when_a_limit_stops_the_chase(spark, tmp_path):
    text = "p(U). X ~ a :- p(X). X = Y :- p(X), k(Y). s(X) :- p(X). t(X) :- s(X). u(X) :- t(X). ?(X) :- p(X)."
    assert rows(run_text(spark, text, tmp_path, limits=lakechase.Limits(levels=1))) == {"q1": {("a",)}}


@pytest.mark.parametrize("start", ["p(U).", "n(k). p(U) :- n(K)."])
@pytest.mark.parametrize("limit", [{"levels": 0}, {"levels": 1}, {"levels": 2}, {"facts": 2}, {"seconds": 0}])
def test_a_limit_does_not_turn_a_waiting_null_into_a_clash(spark, tmp_path, start, limit):
    text = start + "X ~ a :- p(X). s(X) :- p(X). t(X) :- s(X). X = b :- t(X). q(b). ?(X) :- q(X)."
    result = run_text(spark, text, tmp_path, limits=lakechase.Limits(**limit))
    assert rows(result) == {"q1": {("a",)}} or not result.complete


def test_a_constant_in_an_aggregate_keeps_its_type(spark, tmp_path):
    result = run_text(spark, "a ~ b. ?(#sum(X * 2), #sum(1)) :- p(X).", tmp_path, data={"p": pa.table({"x": [3]})})
    assert result.answers["q1"].to_arrow().schema.types == [pa.int64(), pa.int64()]


def test_other_merged_numbers_leave_a_cycle_alone(spark, tmp_path):
    assert rows(run_text(spark, "1005 ~ 1001. " + CONTROL, tmp_path)) == {"q1": {("m", "20"), ("t", "6")}}


def test_a_constraint_on_two_equated_constants(spark, tmp_path):
    assert not run_text(spark, "b ~ a. ! :- a = c.", tmp_path).warnings
    with pytest.raises(lakechase.InconsistentError):
        run_text(spark, "b ~ a. c ~ b. [apart] ! :- a = c.", tmp_path)


def test_a_later_query_asks_whether_two_names_are_one(spark, tmp_path):
    lakechase.run(lakechase.Dlgp(MAIL + "[r] r(X) :- mail(X,n), k1 = k2."), store=tmp_path, spark=spark)
    later = lakechase.query(tmp_path, lakechase.Dlgp("? :- k2 = k1. ? :- k1 = k3. ? :- k1 = nobody."), spark=spark)
    assert (rows(later), later.complete) == ({"q1": {()}, "q2": set(), "q3": set()}, True)
    assert "by rule r" in lakechase.explain(tmp_path, "r(k3)", spark=spark).text


def test_a_bound_is_not_taken_for_a_misspelt_name(spark, tmp_path):
    text = "b ~ a. p(1001). r(X) :- p(X), X > 1000. ?(X) :- r(X), X < 1002."
    assert not run_text(spark, text, tmp_path).warnings


def test_merged_constants_of_the_rules_void_a_rewriting(spark, tmp_path):
    text = "r(X,Y,zeta), p(Y) :- p(X). s(X) :- r(X,Y,zeta), r(Y,Z,alpha). p(a). ?(X) :- s(X). " + LATE
    result = run_text(spark, text, tmp_path)
    assert rows(result)["q1"] == {("a",)} or not result.complete


def test_a_later_query_follows_the_names(spark, tmp_path):
    lakechase.run(lakechase.Dlgp(ENDLESS + MAIL + "person(k1). ?(X) :- person(X)."), store=tmp_path, spark=spark)
    result = lakechase.query(tmp_path, lakechase.Dlgp('?(M) :- mail(k2,M), M != "z".'), spark=spark)
    assert (rows(result), result.complete) == ({"q1": {("m",)}}, True)
    assert result.merged_names.to_arrow().to_pylist() == [{"name": "k2", "same_as": "k1"}]


def test_no_proof_while_names_may_still_merge(spark, tmp_path):
    text = ENDLESS + "A ~ B :- father(X,A), father(X,B). person(a). father(a,b). p(c). ?(X) :- p(X), X > b."
    result = run_text(spark, text, tmp_path, limits=lakechase.Limits(levels=4))
    assert (rows(result), result.complete) == ({"q1": set()}, False)


def test_a_merge_under_a_choice_is_no_inconsistency(spark, tmp_path):
    text = "e(a,b). s(X,Y) | t(X,Y) :- e(X,Y). X ~ Y :- s(X,Y). X ~ Y :- t(X,Y). X = Y :- s(X,Y). X = Y :- t(X,Y)."
    assert "merges names under a choice" in run_text(spark, text, tmp_path).doubt
    assert "merges names under a choice" in run_text(spark, text + "X = Y :- e(X,Y).", tmp_path).doubt


def test_a_run_resumes_after_any_level(spark, tmp_path, monkeypatch):
    text = LATE + "v(X) :- p(X,zeta). w(X) :- v(X). u(X,zeta) :- w(X). p(ann,alpha). ?(X,Y) :- u(X,Y)."
    commit = Driver._commit

    def commit_and_die(driver, draft):
        commit(driver, draft)
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "_commit", commit_and_die)
    for attempt in range(20):
        try:
            result = lakechase.run(lakechase.Dlgp(text), store=tmp_path, spark=spark)
            break
        except KeyboardInterrupt:
            assert attempt < 19
    assert attempt > 4
    assert (rows(result), result.version) == ({"q1": {("ann", "alpha")}}, 1)


def test_explain_says_why_two_names_are_one(spark, tmp_path):
    text = """[by_mail] A ~ B :- mail(A,M), mail(B,M). [by_boss] A ~ B :- boss(E,A), boss(E,B).
        mail(k1,m). mail(k2,m). mail(k3,m). boss(k1,"Y"). boss(k3,x). [vip] vip(X) :- boss(X,x). other(z)."""
    lakechase.run(lakechase.Dlgp(text), store=tmp_path, spark=spark)

    def inputs(fact):
        return {step.fact for step in lakechase.explain(tmp_path, fact, spark=spark).steps if step.kind == "input"}

    assert inputs("k3 ~ k1") >= {"mail(k1,m)", "mail(k3,m)"}
    assert inputs('x ~ "Y".') >= {"mail(k1,m)", "mail(k3,m)", 'boss(k1,"Y")', "boss(k3,x)"}
    assert "by EGD by_boss" in lakechase.explain(tmp_path, 'x ~ "Y"', spark=spark).text
    assert inputs("vip(k2)")
    with pytest.raises(lakechase.InputError, match="k1 ~ z does not follow"):
        lakechase.explain(tmp_path, "k1 ~ z", spark=spark)


def test_explain_reads_a_rule_as_it_stood(spark, tmp_path):
    lakechase.run(lakechase.Dlgp(LATE + "[early] v(X) :- p(X,zeta). p(ann,zeta)."), store=tmp_path, spark=spark)
    assert [step.fact for step in lakechase.explain(tmp_path, "v(ann)", spark=spark).steps] == ["v(ann)", "p(ann,zeta)"]


@pytest.mark.executors("local")
def test_a_placeholder_forms_no_pairs(spark, tmp_path):
    """Pairs would be 2.5 billion, so this ends only if the rows are grouped."""
    (tmp_path / "m.csv").write_text("id,mail\n" + "".join(f"c{n},none\n" for n in range(50_000)))
    text = 'A ~ B :- m(A,M), m(B,M), A != B, not bad(M), M != "x". bad(y). ?(X) :- m(X,M).'
    result = lakechase.run(lakechase.Dlgp(text), data=tmp_path / "m.csv", store=tmp_path / "s", spark=spark)
    assert rows(result) == {"q1": {("c0",)}}
    assert len(lakechase.explain(tmp_path / "s", "c7 ~ c49999", spark=spark).steps[0].premises) <= 2


def test_the_tools_that_have_no_store():
    rules = lakechase.Dlgp("[same] A ~ B :- e(A,B). a ~ b. [i] ? :- e(a,c). [o] ? :- e(c,c).")
    assert "[same] A ~ B :- e(A,B)." in lakechase.translate(rules)
    assert "A ~ B" in lakechase.analyze(rules, plan=True).plan
    assert lakechase.contains(rules, "i", "o").outcome == "unproven"
    with pytest.raises(lakechase.InputError, match="same merges names"):
        lakechase.rewrite(rules)


@pytest.mark.parametrize(
    ("text", "message"),
    [("p(X) :- e(X,Y), X ~ Y.", "only in a head"), ("X ~ lower(X) :- p(X).", "two variables or constants")],
)
def test_a_misplaced_sign(text, message):
    with pytest.raises(lakechase.InputError, match=message):
        lakechase.analyze(lakechase.Dlgp(text))
