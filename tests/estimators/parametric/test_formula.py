import numpy as np
import pytest

import smpsim as s
from estimators import fit
from estimators.parametric.formula import label_of, parse_terms
from smpsim import SmpsimError

pytestmark = pytest.mark.filterwarnings("ignore::smpsim.errors.SmpsimWarning")
COLUMNS = ["a", "b", "c", "age-at dx", "dose (mg)", "p:q", "patient's age"]


@pytest.mark.parametrize(
    ("formula", "labels"),
    [
        ("a * b + log(c)", "a|b|log(c)|a:b"),
        ("a,B, b:a, a:b", "a|b|a:b"),
        ("(a + b) * c", "a|b|c|a:c|b:c"),
        ("(a + b + c)^2", "a|b|c|a:b|a:c|b:c"),
        ("age-at dx * a", "age-at dx|a|age-at dx:a"),
        ("dose (mg),p:q,patient's age", "dose (mg)|p:q|patient's age"),
        ("`p:q`:a + max(a, b * 2) + ns(c, df=3)", "max(a, b * 2)|ns(c, df=3)|p:q:a"),
        ("(a > 1) * b", "(a > 1)|b|(a > 1):b"),
    ],
)
def test_terms_are_named_and_ordered_as_in_r(formula, labels):
    assert "|".join(map(label_of, parse_terms(formula, COLUMNS))) == labels


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x ** 2", r"I\(age \*\* 2\)"),
        ("x - arm", "Arithmetic goes in a call"),
        ("strata(g)", 'strata="g"'),
        ("ns(x)", "degrees of freedom"),
        ("ns(arm, 3)", "must rise"),
        ("log(arm)", "undefined for some, as where arm = 0"),
        ("log(g)", "g is text"),
        ("log(xx)", "Did you mean 'x'"),
        ("open('file')", "no function open"),
        ("x + I(2 * x)", "collinear"),
    ],
)
def test_bad_terms_are_refused(trial, formula, message):
    with pytest.raises(SmpsimError, match=message):
        fit(trial, dist="cox", effects=formula)


# coxph(S ~ FORMULA, d), with splines::ns
@pytest.mark.parametrize(
    ("formula", "estimates", "errors"),
    [
        (
            "arm * ns(x, 3)",
            [-0.8678483, -0.2523489, -2.695482, -0.6294481, -0.1635726, 2.027096, 1.494804],
            [1.022629, 0.899975, 1.732832, 0.857598, 1.206622, 2.594615, 1.076891],
        ),
        ("ns(x, knots = c(5, 11))", [-0.3685556, -1.889465, 0.1397097], [0.6458794, 1.305009, 0.4987604]),
        (
            "g * arm + I(x ** 2)",
            [-0.4523433, -0.3767658, -0.5862648, 0.0004986936, 0.3523853, 0.8067353],
            [0.4766701, 0.5834811, 0.4843915, 0.001802422, 0.7978714, 0.7598914],
        ),
        ("x:g", [0.003860012, -0.01205207, 0.008919836], [0.03922915, 0.03750381, 0.03902427]),
    ],
)
def test_terms_agree_with_coxph(trial, formula, estimates, errors):
    table = fit(
        trial, dist="cox", effects=formula, reference={"g": "a"} if "g" in formula else None
    ).to_frame()
    np.testing.assert_allclose(table[["estimate", "se"]].T, [estimates, errors], rtol=2e-5)


def test_a_stored_model_takes_the_raw_columns(trial, tmp_path):
    table = trial.assign(stage=trial["site"] % 3)
    fitted = fit(table, dist="exponential", effects="factor(stage) * arm + g:log(x)", reference={"stage": 0})
    fitted.write(tmp_path / "model.toml")
    model, beta = s.read_model(tmp_path / "model.toml"), fitted.to_frame().set_index("parameter")["estimate"]
    assert (tmp_path / "model.toml").read_text().startswith("format = 3")
    assert set(model.covariates) == {"stage", "arm", "g", "x"}
    eta = beta["stage[2]"] + beta["arm"] + beta["stage[2]:arm"] + beta["g[b]:log(x)"] * np.log(5)
    expected, who = np.exp(-20 * beta["rate"] * np.exp(eta)), {"stage": 2, "arm": 1, "g": "b", "x": 5}
    assert s.exact.survival(model, [20], covariates=who)[0] == pytest.approx(expected, abs=1e-6)
    for engine in ("fast", "vector", "simpy"):
        paths = s.simulate(model, 4000, seed=1, covariates=who, engine=engine)
        assert (paths.stop > 20).mean() == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(4000))
    with pytest.raises(SmpsimError, match="undefined for individual 1, where"):
        s.simulate(model, 1, covariates=who | {"x": 0})


def test_a_spline_is_linear_past_its_boundary(trial):
    fitted = fit(trial, dist="exponential", effects="ns(x, 3)")
    survival = fitted.predict([1], covariates={"x": [17, 20, 23]}).estimate
    assert np.diff(np.log(-np.log(survival)), 2)[0] == pytest.approx(0, abs=1e-7)


def test_a_column_with_thousands_of_values_is_refused_at_once(trial):
    table = trial.sample(4000, replace=True, random_state=1).assign(clinic=[f"c{i}" for i in range(4000)])
    with pytest.raises(SmpsimError, match=r'limit of 500 .* strata="clinic".* frailty="clinic"'):
        fit(table, dist="cox", effects="clinic")
