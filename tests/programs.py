"""Random programs for the property tests. LAKECHASE_EXAMPLES multiplies their number."""

import math
import os
import random
from functools import wraps

from hypothesis import HealthCheck, Phase, assume, settings
from hypothesis import strategies as st

import lakechase
from chaseplan.syntax.loader import parse_dlgp

ARITIES = {"a": 1, "b": 1, "p": 2, "q": 2, "r": 2, "t": 3}
CONSTANTS = ["c1", "c2", "c3", "c4"]


def scaled(count):
    return math.ceil(count * float(os.environ.get("LAKECHASE_EXAMPLES", "1")))


def for_executor(count, divisor=3):
    """Both executors get the same plans, so the slower one runs only the first part of the programs."""
    return -(-count // divisor) if os.environ.get("LAKECHASE_EXECUTOR") == "frames" else count


def seeds_by_executor(count, frames=1):
    """Pairs of an executor and a seed. The slower one repeats only the first seeds."""
    return [*(("frames", seed) for seed in range(frames)), *(("local", seed) for seed in range(count))]


def examples(count):
    """The test must run to its end on this many programs. One that is skipped with `assume` does not count."""
    count = scaled(count)
    chosen = settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )

    def decorate(test):
        test = chosen(test)
        compare = test.hypothesis.inner_test
        compared = []

        @wraps(compare)
        def counting(*arguments, **options):
            if len(compared) < for_executor(count, 8):
                compare(*arguments, **options)
                compared.append(True)

        @wraps(test)
        def checked(*arguments, **options):
            compared.clear()
            test(*arguments, **options)
            wanted = for_executor(count, 8)
            assert len(compared) >= wanted, f"only {len(compared)} of {wanted} programs were compared"

        test.hypothesis.inner_test = counting
        return checked

    return decorate


class Writer:
    """Random DLGP statements."""

    def __init__(self, seed):
        self.chance = random.Random(seed)

    def atom(self, terms, predicates=tuple(ARITIES), constants=0.06):
        name, chance = self.chance.choice(predicates), self.chance
        return name, [
            chance.choice(CONSTANTS if chance.random() < constants or not terms else terms)
            for _ in range(ARITIES[name])
        ]

    def body(self, sizes=(1, 1, 2, 2, 3), guarded=False):
        atoms = [self.atom(list("XYZW"[: self.chance.randint(2, 4)]))]
        for _ in range(self.chance.choice(sizes) - 1):
            atoms.append(self.atom(held(atoms[:1]) if guarded else held(atoms) + list("YZW")))
        return atoms

    def head(self, body, inventing=0.4):
        terms = held(body) + ["E", "E", "F"] * (self.chance.random() < inventing)
        return written([self.atom(terms) for _ in range(self.chance.choice([1, 1, 2]))])

    def tgd(self, inventing=0.4, **shape):
        body = self.body(**shape)
        return f"{self.head(body, inventing)} :- {written(body)}."

    def egd(self):
        name = self.chance.choice("pqr")
        other = self.chance.choice([name, name, "p"])
        keys = [
            f"Y = Z :- {name}(X,Y), {other}(X,Z).",
            f"Y = Z :- {name}(Y,X), {other}(Z,X).",
            "Y = Z :- t(X,Y,U), t(X,Z,V).",
        ]
        body = self.body()
        terms = held(body) + CONSTANTS[:1]
        return self.chance.choice(
            [*keys, f"{self.chance.choice(terms)} = {self.chance.choice(terms)} :- {written(body)}."]
        )

    def facts(self, count, unknown=0.0):
        atoms = [self.atom(["U", "V", "W"], constants=1 - unknown) for _ in range(count)]
        return written(atoms) + "."

    def query(self, name, body=None, more=""):
        body = body or self.body()
        answer = self.chance.sample(held(body), self.chance.randint(0, min(2, len(held(body)))))
        return f"[{name}] ?({','.join(answer)}) :- {written(body)}{more}."

    def program(self, *statements):
        return "\n".join([*statements, *(self.query(f"q{i}") for i in range(3))])

    def search(self, make, wanted):
        """The first random program that is of the wanted kind."""
        for _ in range(3000):
            try:
                if wanted(parse_dlgp(text := make())):
                    return text
            except lakechase.InputError:
                continue
        assume(False)


def held(atoms):
    return sorted({term for _, terms in atoms for term in terms if term[0].isupper()})


def written(atoms):
    return ", ".join(f"{name}({','.join(terms)})" for name, terms in atoms)


seeds = st.integers(0, 2**32).map(Writer)
