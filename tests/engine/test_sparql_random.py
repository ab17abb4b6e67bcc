"""Random queries on random graphs give the rows that rdflib's own evaluation gives."""

import random
from decimal import Decimal

import pytest
import rdflib

import lakechase
from chaseplan.syntax.loader import load
from chaseplan.values.numbers import is_spelt_as_number
from programs import seeds_by_executor
from support import rows

EX = "http://example.org/"
XSD = "http://www.w3.org/2001/XMLSchema#"
NODES = [f"<{EX}{name}>" for name in "abcd"]
NUMBERS = [f'"{n}"^^<{XSD}integer>' for n in (-2, 0, 1, 2, 10)] + [f'"{n}"^^<{XSD}decimal>' for n in (-1.5, 2.5)]
WORDS = ['"ab"', '"Ab"', '"abc"', '"b"', '"b.c"']
DATES = [
    f'"{day}T{clock}"^^<{XSD}dateTime>'
    for day in ("2023-12-31", "2024-01-01")
    for clock in ("23:30:00-02:00", "01:30:00+00:00")
]
# A variable's first letter is the property that gives it its values. Those of m are of two kinds, and so cause errors.
VALUES = {"p": NODES, "q": NODES, "n": NUMBERS, "s": WORDS, "t": DATES, "m": NUMBERS[1:4] + WORDS[:2]}
ORDERS = ["<", "<=", ">", ">=", "=", "!="]


def random_graph(rng):
    lines = [
        f"{s} <{EX}{p}> {o} ."
        for s in NODES
        for p, values in VALUES.items()
        for o in rng.sample(values, rng.choice([0, 1, 2, 2]))
    ]
    lines += [f"{s} <{rdflib.RDF.type}> <{EX}{c}> ." for s in NODES for c in "CD" if rng.random() < 0.6]
    return "\n".join(lines) + "\n"


class Queries:
    """Patterns come with the variables that all their solutions bind. `single` keeps to what may be aggregated."""

    def __init__(self, rng, single):
        self.rng = rng
        self.pick = lambda *choices: rng.choice(choices)
        self.single = single
        self.binds = 0

    def of(self, bound, letter, otherwise):
        found = sorted(name for name in bound if name[1] == letter)
        return self.rng.choice(found if found and self.rng.random() < 0.9 else otherwise)

    def triple(self):
        subject = self.pick("?p1", "?p1", "?p2")
        letter = self.pick(*"ppnnnstmC")
        if letter == "C":
            return f"{subject} a :{self.pick(*'CD')} .", {subject}
        target = f"?{letter}{self.pick(1, 2)}" if self.rng.random() < 0.9 else self.rng.choice(VALUES[letter])
        paths = [":p", ":q", "^:p", ":p/:q", "^(:p/^:q)"] + ([] if self.single else [":p|:q", ":q/(:p|^:q)"])
        path = self.rng.choice(paths) if letter == "p" else f":{letter}"
        text = self.pick(*[f"{subject} {path} {target} ."] * 4, f"{subject} :q [ {path} {target} ] .")
        return text, {term for term in (subject, target) if term[0] == "?"}

    def number(self, bound):
        one, other = self.of(bound, "n", NUMBERS), self.pick(self.of(bound, "n", NUMBERS), "2", "-1", "0.5", "02")
        return self.pick(
            one,
            one,
            f"({one} {self.pick(*'+-*')} {other})",
            f"({one} - {other} - 1)",
            f"({one} / 4)",
            f"(-{one})",
            f"{self.pick('ABS', 'CEIL', 'FLOOR')}({one})",
            f"STRLEN({self.word(bound)})",
            f"{self.pick('YEAR', 'MONTH', 'DAY')}({self.of(bound, 't', DATES)})",
        )

    def word(self, bound):
        one = self.of(bound, "s", WORDS)
        return self.pick(one, one, f"UCASE({one})", f"LCASE({one})", f'CONCAT({one}, "c")', f"SUBSTR({one}, 2, 1)")

    def test(self, bound):
        node, word, order = self.of(bound, "p", NODES), self.word(bound), self.pick(*ORDERS)
        tests = {
            "n": [
                f"{self.number(bound)} {order} {self.number(bound)}",
                f"{self.of(bound, 'n', NUMBERS)} {order} {self.pick('2.0', '1e0', '-1.50')}",
                # rdflib's IN compares terms and not values, so it gets only stored numbers, as they are spelt.
                f"{self.of(bound & {'?n1', '?n2'}, 'n', NUMBERS)} {self.pick('IN', 'NOT IN')} (1, 2.5, 10)",
            ],
            "p": [f"{node} {self.pick('=', '!=')} {self.of(bound, 'p', NODES)}", f"sameTerm({node}, :a)"],
            "s": [
                f"{word} {order} {self.word(bound)}",
                f'{self.pick("CONTAINS", "STRSTARTS", "STRENDS", "REGEX")}({word}, "{self.pick("b", "ab", ".c")}")',
            ],
            "t": [f"{self.of(bound, 't', DATES)} {order} {self.pick(*DATES)}"],
            "m": [f"{self.of(bound, 'm', NUMBERS)} + 1 {order} 2"],
        }
        return self.rng.choice(tests[self.rng.choice(sorted(bound))[1]])

    def condition(self, bound, depth=2):
        shape = self.pick("test", "test", "!", "&&", "||") if depth else "test"
        if shape == "test":
            return self.test(bound)
        if shape == "!":
            # rdflib takes `error && false` for an error, which only a negation can tell from false.
            inner = self.condition(bound, depth - 1)
            return inner if "&&" in inner else f"!({inner})"
        return f"({self.condition(bound, depth - 1)}) {shape} ({self.condition(bound, depth - 1)})"

    def group(self, depth):
        text, bound = self.triple()
        for _ in range(self.pick(0, 1, 1, 2)):
            shape = self.pick("triple", "triple", "bind", "values", *["group", "union"] * depth)
            if shape == "bind":
                self.binds += 1
                letter = self.pick(*"ns")
                name = f"?{letter}b{self.binds}"
                part, more = f"BIND({self.number(bound) if letter == 'n' else self.word(bound)} AS {name})", {name}
            elif shape == "values":
                part, more = f"VALUES ?p1 {{ {' '.join(self.rng.sample(NODES, 1 if self.single else 3))} }}", {"?p1"}
            elif shape == "union" and not self.single:
                (left, in_left), (right, in_right) = self.group(depth - 1), self.group(depth - 1)
                part, more = f"{left} UNION {right}", in_left & in_right
            else:
                part, more = self.triple() if shape == "triple" else self.group(depth - 1)
            text, bound = f"{text} {part}", bound | more
        if self.rng.random() < 0.5:
            condition = self.pick(*[f"FILTER({self.condition(bound)})"] * 4, self.existence(bound))
            text = self.pick(f"{text} {condition}", f"{condition} {text}")
        return f"{{ {text} }}", bound

    def existence(self, bound):
        node = self.of(bound, "p", NODES)
        pattern = self.pick(f"{node} a :C", f"{node} :p ?own", f"?own :q {node}", f"{node} :p|^:q :a")
        return f"FILTER {self.pick('', 'NOT', 'NOT')} EXISTS {{ {pattern} }}"

    def query(self):
        pattern, bound = self.group(1)
        columns = " ".join(self.rng.sample(sorted(bound), self.rng.randint(1, min(3, len(bound)))))
        if not self.single:
            return self.pick(*[f"SELECT {columns} {pattern}"] * 7, f"ASK {pattern}")
        counted = self.pick("*", *sorted(bound), f"DISTINCT {self.rng.choice(sorted(bound))}")
        if self.rng.random() < 0.2:
            return f"SELECT (COUNT({counted}) AS ?count) {pattern}"
        total = f"{self.pick('SUM', 'AVG', 'MIN', 'MAX')}({self.number(bound)})"
        return f"SELECT {columns} (COUNT({counted}) AS ?count) ({total} + 1 AS ?total) {pattern} GROUP BY {columns}"


def by_value(found):
    """The two engines spell a computed number differently, and keep different numbers of places."""
    return {tuple(round(Decimal(cell), 6) if is_spelt_as_number(cell) else cell for cell in row) for row in found}


def by_rdflib(graph, query):
    result = graph.query(query)
    if result.type == "ASK":
        return {()} if result.askAnswer else set()
    # For groups of no match, rdflib gives one row in which nothing is bound.
    return by_value([str(solution[name]) for name in result.vars] for solution in result.bindings if solution)


def is_refused(path):
    """Only for what the manual says of aggregates."""
    try:
        load([], [path])
    except lakechase.InputError as error:
        assert "an aggregate over" in str(error) or "COUNT of a value that can be unbound" in str(error)
        return True
    return False


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(4), indirect=["executor"])
@pytest.mark.slow
def test_the_rows_are_those_of_rdflib(spark, tmp_path, seed):
    rng = random.Random(seed)
    data = tmp_path / "graph.nt"
    data.write_text(random_graph(rng))
    graph = rdflib.Graph().parse(data=data.read_text(), format="nt")
    paths = []
    for number in range(40):
        path = tmp_path / f"q{number}.rq"
        path.write_text(f"PREFIX : <{EX}> {Queries(rng, single=number % 3 == 0).query()}")
        if not is_refused(path):
            paths.append(path)
    result = lakechase.run(lakechase.Dlgp(""), data=[data], queries=paths, store=tmp_path / "store", spark=spark)
    found = rows(result)
    assert result.complete and len(paths) >= 30 and sum(map(bool, found.values())) >= 15
    for path in paths:
        assert by_value(found[path.stem]) == by_rdflib(graph, path.read_text()), path.read_text()
