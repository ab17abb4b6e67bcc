"""Jobs over wide, typed Delta tables with NULLs, each as rules and as the SQL that one would write by hand."""

from benchmarks.value_workloads import Connection, Workload, pick


def _sometimes_null(salt: int, percent: int, value: str) -> str:
    return f"IF({pick(salt, '100')} < {percent}, NULL, {value})"


def _money(salt: int, cents: int) -> str:
    return f"CAST({pick(salt, str(cents))} / 100 AS DECIMAL(12,2))"


def _moment(salt: int) -> str:
    return f"TIMESTAMP '2020-01-01' + to_seconds({pick(salt, '150000000')})"


# Columns that every table has, and that no rule reads.
_AUDIT = f"""
    {_moment(90)} AS created, {_moment(91)} AS changed, 'feed ' || {pick(92, "300")} AS feed,
    {_sometimes_null(93, 80, f"'remark ' || {pick(94, '4000')}")} AS remark
"""
_INVOICES = f"""
    SELECT IF(i % 5000 = 1, i - 1, i) AS id, {_sometimes_null(1, 1, pick(2, "$rows // 5 + 50"))} AS client,
    DATE '2021-01-01' + CAST({pick(3, "1500")} AS INT) AS issued,
    {_sometimes_null(4, 15, f"issued + IF(i % 701 = 0, -1, CAST({pick(5, '100')} AS INT))")} AS paid,
    1 + {pick(6, "12")} AS units, {_money(7, 90_000)} AS price,
    CAST(units * price + CAST(i % 2500 = 0 AS INT) AS DECIMAL(14,2)) AS net, {_money(8, 30)} AS rebate,
    ['open', 'sent', 'settled'][1 + {pick(9, "3")}] AS state, 'A-' || {pick(10, "15000")} AS article,
    {pick(11, "20")} AS branch, 'INV/' || i AS reference, {_AUDIT}
    FROM range($rows) AS numbers(i)
"""
_CLIENTS = f"""
    SELECT i AS id, 'Client ' || i AS name, 'Town ' || {pick(1, "600")} AS town, {pick(2, "2")} = 0 AS is_firm,
    {_sometimes_null(3, 40, _money(4, 5_000_000))} AS credit, {_AUDIT}
    FROM range($rows // 5) AS numbers(i)
"""


def _report(connection: Connection) -> dict[str, str]:
    connection.execute(
        "CREATE TABLE owed AS SELECT client, sum(net) AS total FROM invoices WHERE state = 'open' GROUP BY 1"
    )
    return {
        "turnover": """
            SELECT state, sum(units), sum(net * (1 - rebate)), count(*) FROM invoices
            WHERE issued < '2024-07-01' GROUP BY ALL
        """,
        "towns": """
            SELECT town, sum(net), count(DISTINCT client) FROM invoices JOIN clients ON client = clients.id
            WHERE is_firm AND issued >= '2023-01-01' AND issued < '2024-01-01' GROUP BY ALL
        """,
        "months": "SELECT year(issued), month(issued), max(net) FROM invoices WHERE article LIKE 'A-1%' GROUP BY ALL",
        "slow": "SELECT branch, count(*) FROM invoices WHERE paid - issued > 60 GROUP BY ALL",
        "small": "SELECT sum(net * rebate) FROM invoices WHERE units < 4 AND price >= 100 AND price <= 300",
        "overdrawn": "SELECT name, total - credit FROM owed JOIN clients ON client = id WHERE total > credit",
    }


def _gate(connection: Connection) -> dict[str, str]:
    faults = {
        "no_client": "client IS NULL",
        "stranger": "client NOT IN (SELECT id FROM clients)",
        "paid_early": "paid < issued",
        "wrong_net": "net <> units * price",
    }
    found = {f"violations/{name}": f"SELECT id FROM invoices WHERE {fault}" for name, fault in faults.items()}
    return found | {"violations/invoices_unique": "SELECT id FROM invoices GROUP BY id HAVING count(*) > 1"}


def _rollup(connection: Connection) -> dict[str, str]:
    connection.execute("CREATE TABLE added AS SELECT id AS item, CAST(cost AS DECIMAL(30,2)) AS cost FROM items")
    connection.execute("CREATE TABLE costs AS FROM added; CREATE TABLE needs AS SELECT whole, part, units FROM uses")
    while connection.sql("FROM added LIMIT 1").fetchall():
        connection.execute("""
            CREATE OR REPLACE TABLE added AS
            SELECT whole AS item, sum(cost * units) AS cost FROM added JOIN needs ON part = item GROUP BY ALL;
            INSERT INTO costs FROM added
        """)
    return {"costs": "SELECT item, sum(cost) FROM costs GROUP BY ALL"}


WORKLOADS = {
    "report": Workload(
        """
        [turnover] ?(S, #sum(U), #sum(N * (1 - R)), #count()) :-
            invoices(state = S, units = U, net = N, rebate = R, issued = D), D < "2024-07-01".
        [towns] ?(T, #sum(N), #count_distinct(C)) :- invoices(client = C, net = N, issued = D),
            clients(id = C, town = T, is_firm = true), D >= "2023-01-01", D < "2024-01-01".
        [months] ?(year(D), month(D), #max(N)) :- invoices(issued = D, net = N, article = A), #starts_with(A,"A-1").
        [slow] ?(B, #count()) :- invoices(branch = B, issued = D, paid = P), days_between(D,P) > 60.
        [small] ?(#sum(N * R)) :- invoices(net = N, rebate = R, units = U, price = P), U < 4, P >= 100, P <= 300.
        owed(C, #sum(N)) :- invoices(client = C, net = N, state = open).
        [overdrawn] ?(Name, T - Credit) :- owed(C,T), clients(id = C, name = Name, credit = Credit), T > Credit.
        """,
        1_000_000,
        {"invoices": _INVOICES, "clients": _CLIENTS},
        _report,
        is_delta=True,
    ),
    "gate": Workload(
        """
        @unique invoices(id)
        [no_client] ! :- invoices(id = I, client = C), not #known(C).
        [stranger] ! :- invoices(id = I, client = C), #known(C), not clients(id = C).
        [paid_early] ! :- invoices(id = I, issued = D, paid = P), P < D.
        [wrong_net] ! :- invoices(id = I, units = U, price = P, net = N), N != U * P.
        """,
        1_000_000,
        {"invoices": _INVOICES, "clients": _CLIENTS},
        _gate,
        is_delta=True,
        has_violations=True,
    ),
    # Six tiers of items. Each item above the last tier uses three of the next.
    "rollup": Workload(
        """
        cost(I, #sum(C)) :- items(id = I, cost = C).
        cost(I, #sum(C * U)) :- uses(whole = I, part = P, units = U), cost(P,C).
        [costs] ?(I,C) :- cost(I,C).
        """,
        30_000,
        {
            "items": f"""
                SELECT i AS id, 'Item ' || i AS name, {_money(1, 5000)} AS cost, {_AUDIT}
                FROM range(6 * $rows) AS numbers(i)
            """,
            "uses": f"""
                SELECT i AS id, i // 3 AS whole, (whole // $rows + 1) * $rows + {pick(1, "$rows")} AS part,
                1 + {pick(2, "3")} AS units, {_AUDIT} FROM range(15 * $rows) AS numbers(i)
            """,
        },
        _rollup,
        is_delta=True,
    ),
}
