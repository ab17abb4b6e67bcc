"""Random ontologies against all their small models, which clingo lists from OWL's own semantics."""

import random
from collections import Counter
from itertools import count

import clingo
import pytest

import lakechase
from owl_runs import run_owl
from programs import for_executor, scaled
from support import rows

pytestmark = pytest.mark.slow

CLASSES = "ABCDE"
ROLES = "pq"
NAMES = "uvw"
QUERIES = {name: f'c("{name}",X)' for name in CLASSES} | {"pA": 'r("p",X,Y), c("A",Y)', "qu": 'r("q",X,u)'}
DLGP = " ".join(f"[{name}] ?(X) :- <{name}>(X)." for name in CLASSES)
DLGP += "[pA] ?(X) :- p(X,Y), <A>(Y). [qu] ?(X) :- q(X,u)."
MODELS = """name(u;v;w). d(X) :- name(X). { d(1..5) }.
{ c(("A";"B";"C";"D";"E"),X) } :- d(X). { r(("p";"q"),X,Y) } :- d(X), d(Y). #show answer/2."""


class Generator:
    """Writes each class twice: in Turtle, and as rules for `in(N,X)`, which says that X is in the class numbered N."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.rules = [MODELS, *(f'answer("{name}",X) :- name(X), {body}.' for name, body in QUERIES.items())]
        self.numbers = count()

    def expression(self, depth):
        kinds = ["class", "class", "some", "some", "all", "not", "or", "or", "and", "min", "max", "one"]
        kind = self.random.choice(kinds) if depth else "class"
        role = self.random.choice(ROLES)
        if kind == "class":
            name = self.random.choice(CLASSES)
            return self._defined(f":{name}", f'c("{name}",X)')
        if kind == "one":
            names = self.random.sample(NAMES, self.random.choice([1, 2]))
            return self._defined(f"[owl:oneOf (:{' :'.join(names)})]", f"X = ({';'.join(names)})")
        if kind in ("min", "max"):
            most = 2 if kind == "min" else self.random.choice([1, 2])
            counted = f'#count {{ Y : r("{role}",X,Y) }} {">=" if kind == "min" else "<="} {most}'
            return self._defined(f"{{:{role}; owl:{kind}Cardinality {most}}}", counted)
        text, inner = self.expression(depth - 1)
        if kind == "some":
            return self._defined(f"{{:{role} some {text}}}", f'r("{role}",X,Y), in({inner},Y)')
        if kind == "all":
            return self._defined(f"{{:{role} all {text}}}", f'#count {{ Y : r("{role}",X,Y), not in({inner},Y) }} = 0')
        if kind == "not":
            return self._defined(f"[owl:complementOf {text}]", f"not in({inner},X)")
        other_text, other = self.expression(depth - 1)
        if kind == "or":
            return self._defined(f"[owl:unionOf ({text} {other_text})]", f"in(({inner};{other}),X)")
        return self._defined(f"[owl:intersectionOf ({text} {other_text})]", f"in({inner},X), in({other},X)")

    def _defined(self, text, body):
        number = next(self.numbers)
        self.rules.append(f"in({number},X) :- d(X), {body}.")
        return text, number

    def ontology(self):
        choice = self.random.choice
        lines = [f":{name} a owl:NamedIndividual ." for name in NAMES]
        for _ in range(self.random.randint(3, 5)):
            (left, smaller), (right, larger) = self.expression(choice([0, 0, 1])), self.expression(choice([1, 1, 2]))
            lines.append(f"{left} <= {right} .")
            self.rules.append(f":- in({smaller},X), not in({larger},X).")
        for _ in range(3):
            name, kind = choice(NAMES), choice(CLASSES)
            lines.append(f":{name} a :{kind} .")
            self.rules.append(f'c("{kind}",{name}).')
        for _ in range(2):
            source, role, target = choice(NAMES), choice(ROLES), choice(NAMES)
            lines.append(f":{source} :{role} :{target} .")
            self.rules.append(f'r("{role}",{source},{target}).')
        return "\n".join(lines)


def in_all_small_models(rules):
    """The answers by query, or None if there is no model."""
    control = clingo.Control(["--enum-mode=cautious", "--models=0"], logger=lambda *_: None)
    control.add("base", [], "\n".join(rules))
    control.ground([("base", [])])
    models = []
    control.solve(on_model=lambda model: models.append([symbol.arguments for symbol in model.symbols(shown=True)]))
    if not models:
        return None
    return {name: {(value.name,) for query, value in models[-1] if query.string == name} for name in QUERIES}


def test_rows_and_claims_hold_in_every_small_model(spark, tmp_path):
    examples = for_executor(scaled(60), 2)
    seen = Counter()
    for seed in range(examples):
        generator = Generator(seed)
        text = generator.ontology()
        expected = in_all_small_models(generator.rules)
        try:
            result = run_owl(spark, tmp_path, text, DLGP, limits=lakechase.Limits(levels=12, facts=3000))
        except lakechase.InconsistentError:
            assert expected is None, (seed, text)
            continue
        if expected is None:
            assert result.doubt, (seed, text)
            continue
        left_out = any("left out" in warning for warning in result.warnings)
        for name, found in rows(result).items():
            answer = result.answers[name]
            assert found == expected[name] if answer.complete else found <= expected[name], (seed, name, text)
            seen["proven beside an omission"] += answer.complete and left_out
            seen["decided"] += "every choice" in answer.reason
            seen["rightly doubted"] += found != expected[name]
    assert seen["proven beside an omission"] >= examples and seen["decided"] >= examples // 4
    assert seen["rightly doubted"] >= examples // 30
