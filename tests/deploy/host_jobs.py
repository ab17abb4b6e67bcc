"""Three small jobs over wide tables. They have few levels, since each costs a cluster several Spark jobs."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import pyarrow as pa


class Job(NamedTuple):
    rules: str
    tables: dict[str, pa.Table]
    # How many rows each query has, and how many nulls the finished store holds.
    answers: dict[str, int]
    nulls: int


def _wide(rows):
    """The rows, with columns of several types that no rule reads."""
    return pa.Table.from_pylist(
        [
            row
            | {
                "branch": f"branch {i % 37}",
                "revision": i % 5,
                "fee": Decimal(i % 900) / 4,
                "is_audited": i % 3 == 0,
                "opened": date(2020, 1, 1) + timedelta(i % 1000),
                "remark": f"entry {i}, as it was filed",
            }
            for i, row in enumerate(rows)
        ]
    )


def ownership(families=600):
    """A founder runs a parent firm, and the two together have a majority in a daughter, unless the founder has sold."""
    rules = """
        held(Id,O,F,P) :- shares(id = Id, owner = O, firm = F, percent = P, sold = S), not #known(S).
        held(Id,O,F,P) :- shares(id = Id, owner = O, firm = F, percent = P, sold = S), S > "2025-01-01".
        runs(X,X) :- people(name = X).
        votes(X,F, #sum(P)) :- runs(X,O), held(Id,O,F,P).
        runs(X,F) :- votes(X,F,Total), Total > 50.
        [majorities] ?(X,F,Total) :- runs(X,F), votes(X,F,Total).
    """
    shares = []
    for n in range(families):
        sold = date(2024 if n % 3 == 0 else 2026, 6, 1)
        shares += [
            (f"founder {n}", f"parent {n}", 51 + n % 40, None),
            (f"founder {n}", f"daughter {n}", 30, sold),
            (f"parent {n}", f"daughter {n}", 30, None),
            (f"founder {(n + 1) % families}", f"daughter {n}", 10, None),
        ]
    columns = ("id", "owner", "firm", "percent", "sold")
    tables = {
        "shares": _wide(dict(zip(columns, (i, *share), strict=True)) for i, share in enumerate(shares)),
        "people": _wide({"name": f"founder {n}", "town": f"town {n}" if n % 2 else None} for n in range(families)),
    }
    return Job(rules, tables, {"majorities": 2 * families - families // 3}, nulls=3 * families + families // 2)


def customers(people=800):
    """Each person has two accounts on the web, with one mail address, and a card with the phone of the second."""
    rules = """
        account(concat("web-",I), lower(M), P, T) :- web(id = I, mail = M, phone = P, seen = T).
        account(concat("card-",I), lower(M), P, T) :- cards(id = I, mail = M, phone = P, seen = T).
        customer(A, concat("customer of ",A)) :- account(A,M,P,T).
        [by_mail] C ~ D :- customer(A,C), account(A,M,P,T), customer(B,D), account(B,M,Q,U).
        [by_phone] C ~ D :- customer(A,C), account(A,M,P,T), customer(B,D), account(B,N,P,U).
        [accounts] ?(A,C) :- customer(A,C).
        [last_seen] ?(C, #max(T)) :- customer(A,C), account(A,M,P,T).
    """

    def account(number, mail, phone):
        return {"id": number, "mail": mail, "phone": phone, "seen": datetime(2025, 1, 1) + timedelta(hours=number)}

    web = [account(2 * n, f"Person{n}@example.org", None) for n in range(people)]
    web += [account(2 * n + 1, f"person{n}@EXAMPLE.org", f"555 {n}") for n in range(people)]
    cards = [account(3 * n, f"card{n}@example.org", f"555 {n}") for n in range(people)]
    tables = {"web": _wide(web), "cards": _wide(cards)}
    return Job(rules, tables, {"accounts": 3 * people, "last_seen": people}, nulls=people)


def shipping(orders=3000):
    """Each order gets a box and a van, and each buyer an address. A level later, each fragile box gets a policy."""
    rules = """
        packed(O,Box), carried(O,Box,Van) :- orders(id = O).
        lives(B,Address) :- orders(buyer = B).
        insured(O,Box,Policy) :- packed(O,Box), orders(id = O, handling = fragile).
        [same_van] ?(O,P) :- carried(O,A,Van), carried(P,B,Van).
        [neighbours] ?(B,C) :- lives(B,Address), lives(C,Address).
        [covered] ?(O) :- insured(O,Box,Policy), carried(O,Box,Van).
    """
    buyers = orders // 3
    rows = (
        {"id": n, "buyer": f"buyer {n % buyers}", "handling": "plain" if n % 4 else "fragile"} for n in range(orders)
    )
    answers = {"same_van": orders, "neighbours": buyers, "covered": orders // 4}
    return Job(rules, {"orders": _wide(rows)}, answers, nulls=2 * orders + buyers + orders // 4)
