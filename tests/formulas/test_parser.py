import numpy as np
import pytest

from ocafem.errors import InputError
from ocafem.formulas.calculus import derivative
from ocafem.formulas.datum import Positions, number
from ocafem.formulas.parser import parse

x, y = POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (2, 50))


def values(datum, points=POINTS):
    return np.broadcast_to(datum(Positions(points)), points[0].shape)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1", 1 + 0 * x),
        ("1/20 + 1e-3", 0.051 + 0 * x),
        ("x", x),
        ("-x^2 + 2^3^2*y", -(x**2) + 512 * y),
        ("−x² · Y + SIN(Pi*x)", -(x**2) * y + np.sin(np.pi * x)),
        ("(x - 1)**41 + (y - 2)^-3", (x - 1) ** 41 + (y - 2) ** -3.0),
        ("min(x, y, 0.5) + max(x, 0.3)", np.minimum(np.minimum(x, y), 0.5) + np.maximum(x, 0.3)),
        ("where(0.3 < x <= 0.6 AND not y > 0.5, 1, -y)", np.where((x > 0.3) & (x <= 0.6) & (y <= 0.5), 1, -y)),
        ("(x < 0.5) + (y < 0.5) - (x != y)", 1.0 * (x < 0.5) + (y < 0.5) - 1),
        ("clip(x, -inf, 0.5) + abs(y - 0.5)", np.minimum(x, 0.5) + abs(y - 0.5)),
        ("mod(atan2(-y, x), 2*pi) + ln(x)", np.arctan2(-y, x) + 2 * np.pi + np.log(x)),
        ("where(x > 2, sqrt(-1 - x), lambda)", 3 + 0 * x),
        ("Max(x, y, 0.5) - Min(x, oo) + Abs(-E) + ceiling(x)", np.maximum(np.maximum(x, y), 0.5) - x + np.e + 1),
        ("Piecewise((1, x < 0.3), (y, x < 0.6), (Rational(1, 4), True))", np.select([x < 0.3, x < 0.6], [1, y], 0.25)),
        ("Piecewise((1, (x < 0.5) & ~(y < 0.5) | Gt(x, 0.8)), (0, True))", 1.0 * ((x < 0.5) & (y >= 0.5) | (x > 0.8))),
        ("2*And(x < 0.5, Or(y < 0.3, Not(y < 0.6)))", 2.0 * ((x < 0.5) & ((y < 0.3) | (y >= 0.6)))),
        ("(x < 0.5) And(y < 0.5)", 1.0 * ((x < 0.5) & (y < 0.5))),
        ("Heaviside(x - 0.5) + Heaviside(0) + Heaviside(0, 1)", (x > 0.5) + 1.5),
    ],
)
def test_values(text, expected):
    assert values(parse(text, {"lambda": number(3)})) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("x.real", "not allowed"),
        ("[x for x in (1, 2)]", "not allowed"),
        ("'text'", "not allowed"),
        ("eval(x)", "unknown function"),
        ("sine(x)", "did you mean 'sin'"),
        ("alpa", "did you mean 'alpha'"),
        ("x < 0.5 & y < 0.5", "not allowed.*and, or"),
        ("Piecewise(1, x < 0.5)", r"where\(condition"),
        ("2x", "products with"),
        ("0,05", "ambiguous"),
        ("0,5*x", "decimals take a point"),
        ("sin(0,5)", "decimals take a point"),
        ("max(x", "comma splits"),
        ("", "cannot read"),
        ("x^(9^9)", "exponent"),
        ("x" + "+x" * 3000, "characters"),
        ("x" + "+x" * 2000, "nested"),
        ("-" * 4000 + "x", "nested"),
        ("(" * 1000 + "x" + ")" * 1000, "cannot read|nested"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, {"alpha": number(1)})


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "0.7", "(x*y)"])
    a, b = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    forms = """({a}+{b}) ({a}-{b}) ({a}*{b}) ({a}/(2+({b})^2)) sin({a}) exp(-({a})^2) atan({a}) tanh({a}) abs({a}-0.41)
        sqrt(1+({a})^2) log10(2+({a})^2) min({a},{b}+0.11) max({a},0.43) clip({a},0.21,0.62) atan2({a},2+({b})^2)
        where(x<0.47,{a},{b}) mod({a},0.37) hypot({a},1) (1+({a})^2)^(1/3) (1+x)^({a}) asinh({a}) cos({b})^3"""
    return rng.choice(forms.split()).format(a=a, b=b)


@pytest.mark.parametrize("seed", range(30))
def test_derivatives_match_difference_quotients(seed):
    datum = parse(random_formula(np.random.default_rng(seed), 3))
    for axis in (seed % 2, 1):
        step = 1e-6 * np.eye(2)[axis, :, None]
        quotient = (values(datum, POINTS + step) - values(datum, POINTS - step)) / 2e-6
        datum = derivative(datum, axis)
        assert values(datum) == pytest.approx(quotient, rel=1e-5, abs=1e-7)
