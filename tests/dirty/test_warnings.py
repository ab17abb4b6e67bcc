"""Warnings of likely slips, and hints that lead somewhere."""

import tempfile

import pytest

import lakechase
from lakechase.sources import driver_bound
from lakechase.sources.formats.csv import fast_path_check
from support import run_text

pytestmark = pytest.mark.quick_cases(3, frames=1)


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("c(Ownr,C) :- h(Owner,C).", True),
        ("c(who = Onwer) :- h(who = Owner, share = S), S > 50.", True),
        ("a(Compny) | b(X) :- h(X,Company).", True),
        ("c(Ownr,#count()) :- h(Owner,C).", True),
        ("c(Ownr,Owner) :- h(Owner,C).", False),
        ("c(Ownr) :- h(Owner,C), s(Owner).", False),
        ("c(Person2,X12) :- h(Person1,X13).", False),
        ("c(OwnerId,Y) :- h(Owner,X).", False),
    ],
)
def test_a_misspelt_head_variable(caplog, text, warns):
    lakechase.analyze(lakechase.Dlgp(text))
    assert ("is spelt nearly as" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("m(74.50). ?(O) :- h(O,S), m(S).", ["74.5 in the column 'share' of h", "74.50 in column 1 of m"]),
        ("r(O) :- h(O,S), k(S).", ["'share' of h", "074.5 in the column 'code' of k"]),
        ("?(O) :- h(O,74.50).", ["the constant 74.50", "74.5 in the column 'share' of h"]),
        ("r(O) :- h(O,7.45e1).", ["the constant 7.45e1", "of h"]),
        ("m(#max(S + 0)) :- h(O,S). ?(S) :- k(S), not m(S).", ["074.5 in the column 'code' of k", "column 1 of m"]),
        ("m(S * 1) :- h(O,S). n(S) :- m(S). r(S) :- n(S), k(S).", ["'code' of k", "74.5 in column 1 of m"]),
        ("?(O) :- h(O,S), k(S * 1).", ["S * 1 gives 74.5", "074.5 in k"]),
        ("r(O) :- h(O,S), not k(abs(S)).", ["abs(S) gives 74.5", "074.5 in k"]),
        ("?(#count()) :- h(O,S), k(code = S + 0).", ["S + 0 gives 74.5"]),
        ("bad(ann). ?(O) :- h(O,S), k(S * 1), not bad(O).", []),
        ("k(74.5). ?(O) :- h(O,S), k(S * 1).", []),
        ("?(O) :- h(O,S), k(S * 2).", []),
        ("m(S * 1) :- h(O,S). r(O) :- m(S), h(O,S).", []),
        ("m(74.50). ?(O) :- h(O,S), m(T), S >= T.", []),
        ("m(74.51). ?(O) :- h(O,S), m(S).", []),
        ("?(A) :- k(A), k(A), both(A,B), both(B,A). both(1,01). both(01,1).", []),
    ],
)
def test_a_number_in_two_spellings(spark, tmp_path, text, words):
    (tmp_path / "d").mkdir()
    (tmp_path / "d/h.csv").write_text("owner,share\nann,74.5\nbo,25.5\n")
    (tmp_path / "d/k.csv").write_text("code\n074.5\n")
    warnings = [each for each in run_text(spark, text, tmp_path, data=tmp_path / "d").warnings if "not meet" in each]
    assert len(warnings) == bool(words)
    assert all(word in warnings[0] for word in words)


@pytest.mark.parametrize("more", ["", "?(X,Y) :- t(X,Y)."])
def test_named_columns_are_in_no_wrong_order(tmp_path, more):
    (tmp_path / "t.csv").write_text("g,v\na,1\n")
    rules = lakechase.Dlgp("?(V) :- t(v = V). ?(G) :- t(g = G, v = V). " + more)
    assert lakechase.run(rules, data=tmp_path / "t.csv", store=tmp_path / "s").warnings == ()


@pytest.mark.parametrize(("atom", "warns"), [("owns(X,Y)", True), ("owns(owner = X, company = Y)", False)])
def test_columns_swap_overnight(tmp_path, atom, warns):
    def night(content, **options):
        (tmp_path / "owns.csv").write_text(content)
        rules = lakechase.Dlgp(f"?(X,Y) :- {atom}.")
        return str(lakechase.run(rules, data=tmp_path / "owns.csv", store=tmp_path / "s", **options).warnings)

    assert night("owner,company\nAnn,Acme\n") == "()"
    swapped = "company,owner\nAcme,Ann\n"
    if warns:
        with pytest.raises(lakechase.InputError, match="columns of owns"):
            night(swapped, strict=True)
    for _ in range(2):
        assert ("are now company, owner, but were owner, company in version 1" in night(swapped)) == warns
    assert night(swapped + "Bolt,Bo\n") == "()"


def test_guesses_at_spelling_are_few(tmp_path):
    text = "".join(f"pizza_a{n}(X) :- pizza_b{n}(X). " for n in range(30))
    warnings = lakechase.run(lakechase.Dlgp(text), store=tmp_path).warnings
    assert [("did you mean" in each) for each in warnings] == [True, True, True, False]


def test_an_ontology_gets_no_guess(tmp_path):
    (tmp_path / "o.ttl").write_text(
        "@prefix : <http://example.org/> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n"
        ":HotToppings rdfs:subClassOf :HotTopping ."
    )
    assert "did you mean" not in str(lakechase.run(tmp_path / "o.ttl", store=tmp_path / "s").warnings)


def test_alternatives_in_square_brackets():
    with pytest.raises(lakechase.InputError, match=r"(?s):1:21: this rule has no head.*with \|"):
        lakechase.analyze(lakechase.Dlgp("[sail(X), motor(X)] :- boat(X)."))


@pytest.mark.parametrize(
    ("text", "is_sure"),
    [
        ("e(X,Z) :- e(X,Y), e(Y,Z). e(1,2). e(2,3). e(3,4). e(4,5). ?(X,Y) :- e(X,Y).", True),
        ("e(X,Z) :- e(X,Y), e(Y,Z). e(Y,Z) :- e(X,Y). e(1,2). ? :- e(X,X).", False),
        ("f(X,Y), p(Y) :- p(X). Y = Z :- f(X,Y), g(X,Z). p(a). g(a,b). ?(X) :- p(X).", False),
    ],
)
@pytest.mark.slow
def test_higher_limits_are_advised_only_where_they_prove(tmp_path, text, is_sure):
    answer = lakechase.run(lakechase.Dlgp(text), store=tmp_path, limits=lakechase.Limits(levels=1)).answers["q1"]
    assert not answer.complete
    assert ("raise --max-levels" in answer.reason) == is_sure


def check_empty_rows(spark, tmp_path, padding, expected):
    """There are enough rows for the faster readers."""
    path = tmp_path / "t.csv"
    path.write_bytes(("id,note\n" + "".join(f"i{i},\n" for i in range(3000)) + padding).encode())
    store = tempfile.mkdtemp(dir=tmp_path)
    assert not lakechase.run(lakechase.Dlgp("r(X) :- t(X,N)."), data={"t": path}, store=store, spark=spark).warnings
    later = lakechase.query(store, lakechase.Dlgp("?(#count()) :- t(X,N)."), spark=spark)
    assert ["t has rows of only empty cells" in each for each in later.warnings] == expected


@pytest.mark.parametrize(
    ("padding", "expected"),
    [(",\n", [True]), ('"",""\r\nz,1\n', [True]), ('"a\nb",1\n,', [True]), ('\n,1\n"z",\n', [])],
)
def test_a_count_warns_of_skipped_empty_rows(spark, any_size, tmp_path, padding, expected):
    check_empty_rows(spark, tmp_path, padding, expected)


def test_the_engine_finds_empty_rows(sail, large, tmp_path, monkeypatch):
    monkeypatch.setattr(fast_path_check, "MAX_DRIVER_BYTES", 0)
    monkeypatch.setattr(driver_bound, "DRIVER_INPUT_BYTES", 0)
    check_empty_rows(sail, tmp_path, ",\n", [True])
    check_empty_rows(sail, tmp_path, ",1\n", [])
