"""What built-ins mean, in Python's own decimal and datetime. It shares no code with the engine."""

import re
from datetime import UTC, datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal, localcontext
from fractions import Fraction

WIDE = Context(prec=200, Emax=10**9, Emin=-(10**9))
NUMBERS = [
    "0", "1", "-1", "2", "3", "7", "007", "10", "-2.5", "0.1", "0.2", "1.50", "1.5", "+4", ".5", "5.", "1e3", "1E-3",
    "-0", "0.000000001", "-0.0000000005", "0.0000000004", "0.1234567894", "0.1234567895", "12345.678901234",
    "9007199254740993", "9007199254740992", "9223372036854775807", "-9223372036854775808", "18446744073709551615",
    "99999999999999999999.999999999", "99999999999999999999.9999999995", "1e20", "1e-30", "2e-30", "-1e300", "0e999",
    "3000000000", "-0.999999999", "123456789.987654321", "00012e-2",
]  # fmt: skip
WORDS = [
    "",
    " ",
    "a",
    "B",
    "ab",
    " a b ",
    "n/a",
    "1 ",
    "1\n",
    "1,5",
    "--1",
    "NaN",
    "é",
    "straße",
    "ΟΔΟΣ ΣΑ",
    "İ",
    "😀x",
    "it's",
    "1L",
]
TIMES = [
    "2024-02-29", "2023-02-29", "2024-03-01", "1900-01-01", "2024-01-31T09:30:00Z", "2024-01-31T09:30:00.25Z",
    "2024-01-31 10:30:00+01:00", "2024-03-01T00:30:00+0100", "2023-12-31T23:30-01", "2024-03-01T00:00:00.000Z",
]  # fmt: skip


class NoValue(Exception):
    """A word where a number belongs, a zero divisor or an overflow."""


def exact(text):
    if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        return Decimal(text)
    return None


def instant(text):
    if not re.fullmatch(r"\d{4}-\d\d-\d\d([T ].+)?", text):
        return None
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        return None
    return found.astimezone(UTC) if found.tzinfo else found.replace(tzinfo=UTC)


def fitted(value):
    """A fraction or a decimal, rounded to nine places, half away from zero."""
    scaled = abs(Fraction(value)) * 10**9
    billionths = int(scaled + Fraction(1, 2))
    if billionths >= 10**29:
        raise NoValue
    return Decimal(billionths if value >= 0 else -billionths).scaleb(-9, WIDE)


def number(text):
    if exact(text) is None:
        raise NoValue
    return fitted(exact(text))


def canonical(value):
    text = f"{fitted(value):f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def order_key(text):
    """Numbers come before words. No word of these tests sorts among the times."""
    if exact(text) is not None:
        return 0, exact(text)
    return 1, instant(text).strftime("%Y-%m-%dT%H:%M:%S.%f") if instant(text) else text


def whole(text):
    if Fraction(number(text)).denominator != 1:
        raise NoValue
    return int(number(text))


def day(text):
    if instant(text) is None:
        raise NoValue
    return instant(text).date()


def divided(left, right):
    if not right:
        raise NoValue
    return Fraction(left) / Fraction(right)


def rounded(value, places):
    if places <= -20:
        raise NoValue
    return value.quantize(Decimal(1).scaleb(-min(places, 9)), ROUND_HALF_UP)


def substring(text, start, length):
    if whole(start) < 1 or whole(length) < 0:
        raise NoValue
    return text[whole(start) - 1 :][: whole(length)]


ON_NUMBERS = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": divided,
    "mod": lambda a, b: a - b * int(divided(a, b)),
    "abs": abs,
    "floor": lambda a: a.to_integral_value(ROUND_FLOOR),
    "ceil": lambda a: a.to_integral_value(ROUND_CEILING),
}
ON_TEXTS = {
    "round": lambda a, places="0": canonical(rounded(number(a), whole(places))),
    "lower": str.lower,
    "upper": str.upper,
    "trim": lambda a: a.strip(" "),
    "length": lambda a: str(len(a)),
    "concat": lambda *texts: "".join(texts),
    "substring": substring,
    "replace": lambda a, old, new: a.replace(old, new) if old else a,
    "year": lambda a: str(day(a).year),
    "month": lambda a: str(day(a).month),
    "days_between": lambda a, b: str((day(b) - day(a)).days),
}


def value(expression, row):
    """An expression is a variable's name in the row, a constant in a list, or a tuple of a function and arguments."""
    if isinstance(expression, str):
        return row[expression]
    if isinstance(expression, list):
        return expression[0]
    function, *arguments = expression
    texts = [value(argument, row) for argument in arguments]
    with localcontext(WIDE):
        if function in ON_NUMBERS:
            return canonical(ON_NUMBERS[function](*map(number, texts)))
        return ON_TEXTS[function](*texts)


def keeps_its_spelling(side):
    """A variable, a text function, or a constant with a leading zero."""
    if isinstance(side, list):
        return side[0][:1] == "0" and side[0][1:2].isdigit()
    return isinstance(side, str) or side[0] in ("lower", "upper", "trim", "concat", "substring", "replace")


def holds(condition, row):
    operator, *sides = condition
    left, right = (value(side, row) for side in sides)
    if operator == "#contains":
        return right in left
    if operator == "#starts_with":
        return left.startswith(right)
    if operator in ("=", "!="):
        by_value = any(isinstance(side, tuple) for side in sides) and not all(map(keeps_its_spelling, sides))
        return (order_key(left) == order_key(right) if by_value else left == right) == (operator == "=")
    first, second = order_key(left), order_key(right)
    if first[0] != second[0]:
        raise NoValue
    return {"<": first < second, "<=": first <= second, ">": first > second, ">=": first >= second}[operator]


def aggregate(function, texts):
    """Of the values that are known."""
    if function in ("#count", "#count_distinct"):
        return str(len(texts if function == "#count" else set(texts)))
    if not texts:
        raise NoValue
    if function in ("#min", "#max"):
        return (min if function == "#min" else max)(texts, key=lambda text: (order_key(text), text))
    total = fitted(sum(Fraction(number(text)) for text in texts))
    return canonical(total if function == "#sum" else Fraction(total) / len(texts))


def written(expression):
    if isinstance(expression, str):
        return expression
    if isinstance(expression, list):
        return '"' + expression[0].replace("\n", "\\n") + '"'
    function, *arguments = expression
    if function[0].isalpha() or function[0] == "#":
        return f"{function}({', '.join(map(written, arguments))})"
    text = f" {function} ".join(map(written, arguments))
    return f"({text})" if function in ON_NUMBERS else text


def random_expression(rng, depth, kind="number"):
    """X and Y are mostly numbers, S a word and T a time."""
    if not depth or rng.random() < 0.15:
        names, constants = {"number": ("XY", NUMBERS), "text": ("SSX", WORDS), "time": ("T", TIMES)}[kind]
        return rng.choice(names) if rng.random() < 0.75 else [rng.choice(constants)]
    shapes = {
        "number": [
            *((name, "number", "number") for name in ("+", "-", "*", "/", "*", "/", "mod")),
            *((name, "number") for name in ("abs", "floor", "ceil", "round")),
            ("round", "number", "small"), ("length", "text"), ("year", "time"), ("month", "time"),
            ("days_between", "time", "time"),
        ],
        "text": [
            ("lower", "text"), ("upper", "text"), ("trim", "text"), ("concat", "text", "number"),
            ("substring", "text", "small", "small"), ("replace", "text", "text", "text"),
        ],
    }  # fmt: skip
    function, *kinds = rng.choice(shapes[kind])
    small = ["-1", "0", "1", "2", "2", "3", "12", "1.5"]
    return function, *(
        [rng.choice(small)] if each == "small" else random_expression(rng, 0 if each == "time" else depth - 1, each)
        for each in kinds
    )


def random_condition(rng):
    kind = rng.choice(["number", "number", "number", "text", "time"])
    operators = ["<", "<=", ">", ">=", "!=", "="] + ["#contains", "#starts_with"] * (kind == "text")
    sides = [random_expression(rng, 0 if kind == "time" else rng.choice([0, 0, 1]), kind) for _ in range(2)]
    operator = rng.choice(operators)
    if operator == "=" and not any(isinstance(side, tuple) for side in sides):
        operator = "<="
    return operator, *sides


def random_rows(rng, count):
    def pick(mostly):
        return rng.choice(mostly if rng.random() < 0.9 else NUMBERS + WORDS + TIMES)

    return [
        {"K": f"k{i}", "X": pick(NUMBERS), "Y": pick(NUMBERS), "S": pick(WORDS), "T": pick(TIMES)} for i in range(count)
    ]
