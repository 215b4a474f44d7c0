import math

import pytest
from gainsmith import InputError
from gainsmith.models.expressions import Scope

SCOPE = Scope({"x": 3.0, "lambda": 2.0, "μ": 5.0, "gamma": 7.0, "exp": 4.0}.items())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("2^-x^2", 2**-9),
        ("1 - 2 - 3", -4),
        ("12/3/2", 2),
        ("2*-x + 1", -5),
        ("lambda*gamma − µ", 9),  # a typographic minus, and the micro sign for mu
        ("exp*exp(0)", 4),
        ("max(1, x, 2) + min(x, .5e1)", 6),
        ("where(x > 2, 10, 20) + (x <= 2)", 10),
        ("mod(-1, x) + log10(100) + sin(pi/2)", 5),
        ("ln(x)", math.log(3)),
    ],
)
def test_value(text, value):
    assert float(SCOPE.parse(text)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamda + 1", 'Did you mean "lambda"'),
        ("sqr(x)", 'Did you mean "sqrt"'),
        ("2 x", "Write a product with"),
        ("(x + 1", 'expected "\\)"'),
        ("", "found the end"),
        ("x.real", "expected an operator"),
        ("__import__('os')", "unknown function"),
        ("sin(x, x)", "takes 1 argument"),
        ("1 < x < 5", "chained"),
        ("9^9^9^9", "not a finite number"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message):
        SCOPE.parse(text)
