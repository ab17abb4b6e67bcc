"""Where SPARQL and the rule language could part: each query with the rows that it must give."""

import pytest

import lakechase
from support import rows

pytestmark = pytest.mark.quick_cases(3, frames=0)

DATA = """
<a> <n> "007" .
<b> <n> "7.0" .
<c> <n> "-2.5" .
<d> <n> "many" .
<a> <m> "7" .
<b> <m> "7" .
<a> <p> <b> .
<a> <p> <c> .
<b> <p> _:x .
<b> <q> _:x .
<a> <t> "2023-12-31T23:30:00-02:00" .
<b> <t> "unknown" .
<a> <label> "chat"@fr .
<b> <label> "chat" .
"""
# A row's cells are joined by commas.
CASES = [
    ("SELECT ?s { ?s <n> ?x FILTER(?x = 7) }", "a b"),
    ("SELECT ?s { ?s <n> ?x FILTER(?x != 7) }", "c d"),
    ("SELECT ?s { ?s <n> ?x FILTER(?x IN (-2.50, 1)) }", "c"),
    ("SELECT ?s { ?s <n> 007 }", "a"),
    ('SELECT ?s { ?s <n> ?x FILTER(?x = "7" || STR(?x) = "7" || LCASE(?x) = "7") }', ""),
    ("SELECT ?s { ?s <n> ?x ; <m> ?y FILTER(?x = ?y) }", "a b"),
    ("SELECT ?s { ?s <n> ?x ; <m> ?y FILTER(sameTerm(?x, ?y)) }", ""),
    ("SELECT ?s { ?s <p> ?x ; <q> ?y FILTER(?x = ?y) }", "b"),
    ('SELECT ?s { ?s <n> ?x FILTER(STR(?x) < "1") }', "a c"),
    ('SELECT ?s { ?s <t> ?x FILTER(?x > "2024-01-01T00:00:00Z"^^xsd:dateTime) }', "a"),
    ("SELECT (YEAR(?x) AS ?y) { ?s <t> ?x }", "2023"),
    ("SELECT (ROUND(?x) AS ?y) { <c> <n> ?x }", "-2"),
    ('SELECT ?s { ?s <label> ?x FILTER(?x = "chat"@fr) }', "a"),
    ('SELECT ?s { ?s <label> "chat" }', "b"),
    # An error is neither true nor false.
    ("SELECT ?s { ?s <n> ?x FILTER(?x < 0 || ?s = <d>) }", "c d"),
    ("SELECT ?s { ?s <n> ?x FILTER(!(?x < 0)) }", "a b"),
    ("SELECT ?s { ?s <n> ?x FILTER(!(?x < 0 && ?s = <c>)) }", "a b d"),
    ("SELECT ?s { ?s <n> ?x BIND(?x / 0 AS ?unread) }", "a b c d"),
    ("SELECT ?s { ?s <n> ?x FILTER(false) }", ""),
    ("SELECT ?s { ?s <m> ?x FILTER(?x NOT IN ()) FILTER(!(?x IN ())) }", "a b"),
    # Variables that are unbound in one branch.
    ("SELECT ?s { { ?s <n> ?x } UNION { ?s <m> ?y } FILTER(?x < 0) }", "c"),
    ("SELECT ?s { { ?s <n> ?x } UNION { ?s <m> ?y } FILTER(!BOUND(?x)) }", "a b"),
    ("SELECT ?y { { ?s <n> ?x } UNION { ?s <m> ?y } FILTER(BOUND(?y)) }", "7"),
    ("SELECT ?s ?x { ?s <n> ?x VALUES (?s ?x) { (<a> UNDEF) (UNDEF -2.5) (<b> 1) } }", "a,007 c,-2.5"),
    ("SELECT ?s { ?s <n> ?x } VALUES ?s { <a> <z> }", "a"),
    ("SELECT ?s { ?s <n> ?x VALUES ?s {} }", ""),
    ("SELECT ?x (?x * 2 AS ?y) (?y + 1 AS ?z) { VALUES ?x { 1 2 } }", "1,2,3 2,4,5"),
    ("SELECT ?s ?S { ?s <p> ?S }", "a,b a,c"),
    # The ?x inside is not the one outside its group.
    ("SELECT ?s ?x { { ?s <m> 7 FILTER EXISTS { ?s <p> ?x } } ?s <n> ?x }", "a,007 b,7.0"),
    ("SELECT ?s { ?s <n> ?x FILTER NOT EXISTS { ?s <p> [] } }", "c d"),
    ("SELECT ?s { ?s <p> ?o FILTER NOT EXISTS { ?o <n> [] } }", "b"),
    ("SELECT ?s { ?s <p> ?o FILTER NOT EXISTS { ?s <q> ?o } }", "a"),
    ("SELECT (MAX(?x) AS ?n) { ?s <m> ?x FILTER NOT EXISTS { ?s <q> [] } }", "7"),
    # Aggregates range over solutions.
    ("SELECT (SUM(?x) AS ?n) (COUNT(DISTINCT ?x) AS ?k) { ?s <m> ?x }", "14,1"),
    ("SELECT (SUM(?x) AS ?n) { ?s <m> ?x ; <p> [] }", "21"),
    ("SELECT (COUNT(?o) AS ?n) { ?s <p> ?o }", "3"),
    ("SELECT (COUNT(*) AS ?n) { ?s <m>/^<m> ?o }", "4"),
    ("SELECT (COUNT(*) AS ?n) {}", "1"),
    ("SELECT (COUNT(*) AS ?n) { ?s <p> ?o FILTER(false) }", "0"),
    ("SELECT (COUNT(*) AS ?n) { ?s <p> ?o FILTER(?s = <a> && ?s = <b>) }", "0"),
    ("SELECT (COUNT(*) AS ?n) { ?s <p> ?o VALUES ?s {} }", "0"),
    ("SELECT ?k (COUNT(*) AS ?n) { <z> <p> ?o BIND(1 AS ?k) } GROUP BY ?k", ""),
    ("SELECT ?k (COUNT(*) AS ?n) { <a> <p> ?o BIND(1 AS ?k) } GROUP BY ?k", "1,2"),
    ("SELECT ?s (COUNT(*) AS ?n) { ?s <p> ?o FILTER(?s = <z>) } GROUP BY ?s", ""),
    ("SELECT ?k (COUNT(*) AS ?n) (?n * 2 AS ?m) { ?s <n> ?x } GROUP BY (STRLEN(?x) AS ?k)", "3,2,4 4,2,4"),
    ("SELECT (MIN(STR(?x)) AS ?n) { ?s <n>/^<n>/<n> ?x FILTER(?x > 0) }", "007"),
    ("SELECT ?x { { ?s <m> ?x } UNION { ?s <label> ?x } } GROUP BY ?x ?s", "7 chat chat@fr"),
    ("SELECT (STRLEN(?x) AS ?n) { <a> <label> ?x }", "4"),
    # These differ from SPARQL, as the manual says.
    ("SELECT (SUM(?x) AS ?n) { ?s <n> ?x }", "11.5"),
    ("SELECT (SUM(?x) AS ?n) { <z> <n> ?x }", ""),
    ("SELECT ?s { ?s <p> ?o FILTER(?o != <c>) }", "a"),
]


def written(folder, **files):
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_text(text)
    return [folder / name.replace("_", ".") for name in files]


@pytest.mark.parametrize("translated", [False, True])
@pytest.mark.quick_cases(1, frames=0)
def test_the_rows_of_each_case(spark, tmp_path, translated):
    """What `translate` prints must mean the same."""
    data = written(tmp_path, graph_nt=DATA)
    rules = written(tmp_path, **{f"q{number}_rq": query for number, (query, _) in enumerate(CASES)})
    if translated:
        rules = lakechase.Dlgp(lakechase.translate(rules))
    result = lakechase.run(rules, data=data, store=tmp_path / "store", spark=spark)
    found = {name: " ".join(sorted(map(",".join, answer))) for name, answer in rows(result).items()}
    assert {query: found[f"q{number}"] for number, (query, _) in enumerate(CASES)} == dict(CASES)
    assert result.complete


def test_a_column_that_fails_is_reported(spark, tmp_path):
    data, query = written(tmp_path, graph_nt=DATA, twice_rq="SELECT ?s (?x * 2 AS ?y) { ?s <n> ?x }")
    result = lakechase.run([query], data=[data], store=tmp_path / "store", spark=spark)
    assert rows(result) == {"twice": {("a", "14"), ("b", "14"), ("c", "-5")}}
    assert any("twice" in warning and "many" in warning for warning in result.warnings)


def test_certain_answers_under_an_ontology(spark, tmp_path):
    ontology = """
        @prefix : <http://example.org/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
        :Cat <http://www.w3.org/2000/01/rdf-schema#subClassOf> [ owl:onProperty :owner ; owl:someValuesFrom :Person ] .
        :tom a :Cat .
    """
    prefix = "PREFIX : <http://example.org/> "
    rules, owned, owners, anybody = written(
        tmp_path,
        pets_ttl=ontology,
        owned_rq=prefix + "SELECT ?pet { ?pet :owner ?who . ?who a :Person }",
        owners_rq=prefix + "SELECT ?who { ?pet :owner ?who }",
        anybody_rq=prefix + "ASK { [] a :Person }",
    )
    result = lakechase.run([rules], queries=[owned, owners], store=tmp_path / "store", spark=spark)
    assert rows(result) == {"owned": {("http://example.org/tom",)}, "owners": set()}
    assert list(result.answers["owned"].columns) == ["pet"]
    assert rows(lakechase.query(tmp_path / "store", [anybody], spark=spark)) == {"anybody": {()}}
    assert "Cat" in lakechase.rewrite([rules], [owned])["owned"].dlgp


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?y { VALUES ?x { <a> } ?x <p> ?y FILTER(?x = <b>) }",
        "SELECT (COUNT(*) AS ?n) { ?x <p> ?y FILTER(?x = <a> && sameTerm(?x, <b>)) }",
        "SELECT ?y { BIND(<a> AS ?x) ?x <p> ?y } VALUES ?x { <b> <c> }",
        "ASK { FILTER(<a> = <b>) }",
    ],
)
def test_two_equated_constants_are_refused_where_names_merge(tmp_path, query):
    rules, asked = written(tmp_path, rules_dlgp="a ~ b. p(a,1).", asked_rq=query)
    lakechase.run(rules, store=tmp_path / "store")
    for attempt in (
        lambda: lakechase.run(rules, queries=asked, store=tmp_path / "store"),
        lambda: lakechase.run([rules, asked], store=tmp_path / "store"),
        lambda: lakechase.query(tmp_path / "store", asked),
    ):
        with pytest.raises(lakechase.InputError, match="equates two constants"):
            attempt()
