"""Families of distributions for stress and strength, each given by its function g."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from smpsim.errors import SmpsimError, unknown
from smpsim.numerics.arrays import Floats
from smpsim.numerics.roots import first_reaching

Formula: TypeAlias = Callable[[Floats, Any], Floats]  # of the arrays x and c, which broadcast


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A family of distributions, in which each sample has its own θ and a shape c > 0.

    Parameters
    ----------
    g : callable
        The function g(x, c) of arrays that broadcast. It is the only argument that is required.
    form : {"exponential", "inverse", "normal"}
        P(X > x) = exp(-θ g) with g rising from 0; P(X <= x) = exp(-θ g) with g falling to 0; or
        P(X <= x) = Φ(ln θ g) with g rising.
    name : str
        For tables and messages.
    has_c : bool, default True
        False if g ignores c.
    log_g, log_slope, inverse : callable, optional
        For more range and speed: ln g and ``ln |dg/dx|`` from x and c, and x from ln g and c.
    power : bool, default False
        Whether g is x ** c or x ** -c. Then the unit is immaterial, and an exact pivot exists.

    Examples
    --------
    >>> Family(lambda x, c: np.log1p(c * x), name="lomax")
    Family('lomax', form='exponential')
    """

    g: Formula | None = None
    _: KW_ONLY
    form: str = "exponential"
    name: str = "custom"
    has_c: bool = True
    log_g: Formula | None = None
    log_slope: Formula | None = None
    inverse: Formula | None = None
    power: bool = False  # g is x ** c or x ** -c: the unit is immaterial, and an exact pivot exists

    def __post_init__(self) -> None:
        if self.form not in ("exponential", "inverse", "normal"):
            raise unknown("form", self.form, ["exponential", "inverse", "normal"])
        if not callable(self.log_g or self.g):
            raise SmpsimError("a family needs its function g(x, c).")
        try:
            with np.errstate(all="ignore"):
                change = np.diff(log_g(self, np.geomspace(1e-3, 1e3, 13), np.ones((2, 1))), axis=1)
        except (TypeError, ValueError) as error:
            raise SmpsimError(f"g(x, c) must work on NumPy arrays that broadcast, but: {error}.") from None
        if (self.sign * change < 0).any():
            raise SmpsimError("g must rise with x in the exponential form, and fall with form='inverse'.")

    @property
    def sign(self) -> int:
        """With a common c, R rises with sign * (ln θ1 - ln θ2)."""
        return -1 if self.form == "inverse" else 1

    def __repr__(self) -> str:
        return f"Family({self.name!r}, form={self.form!r})"


def log_g(family: Family, x: Floats, c: Floats | float) -> Floats:
    """ln g(x, c), broadcast to the shape of x and c."""
    values = family.log_g(x, c) if family.log_g else np.log(family.g(x, c) if family.g else np.nan)
    return _broadcast(values, x, c)


def _broadcast(values: Floats, x: Floats, c: Floats | float) -> Floats:
    """A formula's values, in the shape of x and c even if it ignores one of them."""
    values, shape = np.asarray(values), np.broadcast(x, c).shape
    return values if values.shape == shape else np.broadcast_to(values, shape)


def log_slope(family: Family, x: Floats, c: Floats | float) -> Floats:
    """ln |dg/dx| at x and c: the family's own formula, or else central differences of ln g in ln x."""
    if family.log_slope:
        return _broadcast(family.log_slope(x, c), x, c)
    near, far = (
        (log_g(family, x * np.exp(h), c) - log_g(family, x * np.exp(-h), c)) / (2 * h) for h in (1e-4, 2e-4)
    )
    # Where two steps disagree, g has lost its digits at this c, and its noise must not pass for a peak.
    slope = np.where(np.abs(far / near - 1) < 1e-4, (4 * near - far) / 3, np.nan)
    return np.asarray(log_g(family, x, c) + np.log(family.sign * slope / x))


def quantile(family: Family, log_values: Floats, c: Floats | float) -> Floats:
    """The x at which ln g takes each value."""
    if family.inverse:
        return np.asarray(family.inverse(log_values, c))
    wanted, shapes = np.broadcast_arrays(family.sign * log_values, c)

    def rising(x: Floats) -> Floats:
        return np.asarray(
            family.sign * log_g(family, x.reshape(shapes.size, -1), shapes.reshape(-1, 1)).ravel()
        )

    return first_reaching(rising, wanted, low=1e-300)


def _softplus(y: Floats) -> Floats:
    """ln(1 + exp(y)), without overflow."""
    return np.asarray(np.logaddexp(0, y))


def _log_softplus(y: Floats) -> Floats:
    """ln ln(1 + exp(y)), without underflow."""
    return np.where(y < -35, y, np.log(_softplus(y)))


def _log_expm1(y: Floats) -> Floats:
    """ln(exp(y) - 1), without overflow."""
    return np.asarray(y + np.log(-special.expm1(-y)))


def _log_minus_log(y: Floats) -> Floats:
    """ln(-ln(1 - exp(-y)))."""
    inner = np.where(y < 1, np.log(-np.expm1(-y)), np.log1p(-np.exp(-y)))
    return np.where(y > 35, -y, np.log(-inner))


def _form(sign: float) -> str:
    return "exponential" if sign > 0 else "inverse"


def _power(name: str, sign: int, fixed: float | None = None) -> Family:
    """The family with g = x^(sign · c), where c is `fixed` if that is given."""

    def exponent(c: Floats | float) -> Any:
        return sign * (c if fixed is None else fixed)

    return Family(
        name=name,
        form=_form(sign),
        has_c=fixed is None,
        power=True,
        log_g=lambda x, c: exponent(c) * np.log(x),
        log_slope=lambda x, c: np.log(sign * exponent(c)) + (exponent(c) - 1) * np.log(x),
        inverse=lambda y, c: np.exp(y / exponent(c)),
    )


def _burr(name: str, sign: int) -> Family:
    """The family with g = ln(1 + x^(sign · c))."""
    return Family(
        name=name,
        form=_form(sign),
        log_g=lambda x, c: _log_softplus(sign * c * np.log(x)),
        log_slope=lambda x, c: np.log(c / x) - _softplus(-sign * c * np.log(x)),
        inverse=lambda y, c: np.exp(_log_expm1(np.exp(y)) / (sign * c)),
    )


NORMAL = Family(  # c is 1 / σ
    name="normal",
    form="normal",
    log_g=lambda x, c: c * x,
    log_slope=lambda x, c: np.log(c) + c * x,
    inverse=lambda y, c: y / c,
)
_BUILT_IN = [
    _power("weibull", 1),
    _power("exponential", 1, 1),
    _power("rayleigh", 1, 2),
    NORMAL,
    replace(_power("lognormal", 1), form="normal"),
    _burr("burr", 1),
    Family(
        name="gompertz",
        log_g=lambda x, c: _log_expm1(c * x) - np.log(c),
        log_slope=lambda x, c: c * x,
        inverse=lambda y, c: _softplus(y + np.log(c)) / c,
    ),
    Family(
        name="chen",
        log_g=lambda x, c: np.where(c * np.log(x) < -35, c * np.log(x), _log_expm1(x**c)),
        log_slope=lambda x, c: x**c + np.log(c) + (c - 1) * np.log(x),
        inverse=lambda y, c: _softplus(y) ** (1 / c),
    ),
    _power("inverse-weibull", -1),
    _power("inverse-exponential", -1, 1),
    _power("inverse-rayleigh", -1, 2),
    _burr("burr3", -1),
    Family(
        name="generalized-exponential",
        form="inverse",
        log_g=lambda x, c: _log_minus_log(c * x),
        log_slope=lambda x, c: np.log(c) - _log_expm1(c * x),
        inverse=lambda y, c: np.exp(_log_minus_log(np.exp(y))) / c,
    ),
]
FAMILIES = {family.name: family for family in _BUILT_IN}


def as_family(family: "Family | str") -> Family:
    if isinstance(family, Family):
        return family
    if not isinstance(family, str) or family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    return FAMILIES[family]


def log_tails(family: Family, z: Floats) -> tuple[Floats, Floats]:
    """ln P(X <= x) and ln P(X > x), from z = ln θ g(x)."""
    if family.form == "normal":
        return special.log_ndtr(z), special.log_ndtr(-z)
    far, near = -np.exp(z), np.where(z < -35, z, np.log(-np.expm1(-np.exp(z))))
    return (near, far) if family.sign > 0 else (far, near)


def log_density_of_z(family: Family, z: Floats) -> Floats:
    """The log density of z = ln θ g(X): standard normal, or z - exp(z) for the log of a unit exponential."""
    return np.asarray(-z * z / 2 - np.log(2 * np.pi) / 2 if family.form == "normal" else z - np.exp(z))


def z_below(family: Family, p: Floats | float) -> Floats:
    """The z at which P(X <= x) is p."""
    return np.asarray(
        special.ndtri(p) if family.form == "normal" else np.log(-np.log(1 - p if family.sign > 0 else p))
    )


def draw_z(family: Family, rng: np.random.Generator, size: int) -> Floats:
    """Random values of z = ln θ g(X): standard normal, or the logarithm of a unit exponential."""
    return rng.standard_normal(size) if family.form == "normal" else np.log(rng.standard_exponential(size))
