import math
import random

import numpy as np
import pytest

from smpsim import SmpsimError, limits
from smpsim.expressions import Expression

NAN = float("nan")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 ** 2 / 6", 4),
        ("-2 ** 2", -4),
        ("1 < x <= 3", 1),
        ("2 and x", 1),
        ("0 or 0", 0),
        ("not x", 0),
        ("True + True", 2),
        ("min(x, 2, 7) + max(x, 2)", 5),
        ("floor(sqrt(abs(-17))) + log(exp(2))", 6),
        ("arm in ('old', 'new')", 1),
        ("arm not in ['old']", 1),
        ("arm in ('ne')", 0),
        ("arm < 'old'", 1),
        ("`age at dx` + pump.`in repair` + pump.up", 53),
        ("lambda * µ", 6),
        ("'a`b`' == \"a`b`\"", 1),
        ("1e3 +\n 1.e1", 1010),
        ("1 / zero if zero else 5", 5),
        ("zero and 1 / zero", 0),
        ("-7 % 3", 2),
        ("(0.1 + 0.2) % 0.1", 0),
        ("0.3 % 0.1", 0),
        ("4000000001 % 10000", 1),
        ("1700000000.5 % 1", 0.5),
    ],
)
def test_values_worked_by_hand(text, value):
    names = {"x": 3, "zero": 0, "arm": "new", "age at dx": 50, "pump.in repair": 1, "pump.up": 2}
    assert Expression(text).evaluate(names | {"lambda": 2, "µ": 3}) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize(
    "text", ["1 / 0", "1 % 0", "0 ** -1", "log(0)", "sqrt(-1)", "(-8) ** 0.5", "1 / 0 > 1"]
)
def test_an_undefined_value_is_nan(text):
    assert np.isnan(Expression(text).evaluate({}))


def test_missing_values_follow_three_valued_logic():
    columns = {"a": [NAN, NAN, 1, 0], "b": [0, 1, NAN, NAN], "arm": np.array(["A", None, "B", "A"], object)}
    np.testing.assert_equal(Expression("a and b").evaluate(columns), [0, NAN, NAN, 0])
    np.testing.assert_equal(Expression("a or b").evaluate(columns), [NAN, 1, 1, NAN])
    np.testing.assert_equal(Expression("arm != 'A'").evaluate(columns), [0, NAN, 1, 0])
    assert Expression("arm if a else 'none'").evaluate(columns).tolist() == [None, None, "B", "none"]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("agee > 1", "Did you mean 'age'"),
        ("arm == new", "put it in quotes"),
        ("arm = 'new'", "Write =="),
        ("age ^ 2", r"Write \*\*"),
        ("age > 1 && age < 3", "in words"),
        ("arm == “new”", "straight quotes"),
        ("arm == 1", "compares text"),
        ("arm + 1", "arm is text"),
        ("1 if arm else 2", "arm is text"),
        ("1 if age else 'a'", "chooses between"),
        ("open('f')", "no function open"),
        ("arm.upper()", "not part of the language"),
        ("age.real.imag", "not part of the language"),
        ("age[0]", "not part of the language"),
        ("age # years", "not part of the language"),
        ("min(age)", "two or more"),
        ("age in arm", "list of values"),
        ("1e999", "too large"),
        (" ", "empty"),
        ("1+" * limits.EXPRESSION_LENGTH + "1", "limit of 5,000"),
        ("-" * 4000 + "1", "limit of 100"),
        ("1+" * 200 + "1", "limit of 100"),
    ],
)
def test_a_fault_is_named_with_its_cure(text, cure):
    with pytest.raises(SmpsimError, match=cure):
        Expression(text).evaluate({"age": 1, "arm": "new"})


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "y", "0", "1", "2", "0.5", "3", "True"])
    a, b, c = (random_formula(rng, depth - 1) for _ in range(3))
    return rng.choice(
        [
            f"({a} {rng.choice('+-*/')} {b})",
            f"({a} {rng.choice(['<', '<=', '==', '!=', '>', '>='])} {b})",
            f"({a} < {b} <= {c})",
            f"(not not ({a} {rng.choice(['and', 'or'])} {b}))",
            f"({a} if {b} else {c})",
            f"({a} in ({b}, {c}))",
            f"{rng.choice(['min', 'max'])}({a}, {b}, {c})",
            f"{rng.choice(['abs', 'floor', 'sqrt', '-'])}({a})",
            f"({a} ** 2)",
            f"(floor({a}) % 3)",
        ]
    )


def test_random_formulas_agree_with_python():
    rng, compared = random.Random(1), 0
    x, y = [-1.5, 0.0, 1.0, 4.0], [2.0, 0.0, -3.0, 0.25]
    for _ in range(600):
        text = random_formula(rng, 4)
        ours = np.broadcast_to(Expression(text).evaluate({"x": x, "y": y}), 4)
        for row in range(4):
            try:
                expected = eval(text, {"floor": math.floor, "sqrt": math.sqrt, "x": x[row], "y": y[row]})
            except (ZeroDivisionError, ValueError):
                continue
            assert ours[row] == pytest.approx(float(expected), rel=1e-12), text
            compared += 1
    assert compared > 1500


def test_random_text_gives_a_value_or_our_error():
    rng, outcomes = random.Random(2), set()
    pieces = [
        *"()[]{}`'\".,:=<>!+-*/%^&|~@\\#\n\0 x1é",
        "arm",
        " in ",
        " if ",
        " else ",
        "lambda",
        "min",
        "None",
    ]
    for _ in range(4000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 7)))
        try:
            Expression(text).evaluate({"x": 2, "arm": "new"})
            outcomes.add("value")
        except SmpsimError:
            outcomes.add("error")
    assert outcomes == {"value", "error"}
