from experiments import Scenario, Study
from experiments.results.verdicts import verdicts


def exact(x, level):
    return x, x - 1.96, x + 1.96


def test_the_verdict_says_where_a_method_can_be_trusted():
    scenarios = [Scenario(lambda rng, sd=sd: rng.normal(0, sd), truth=0, labels={"sd": sd}) for sd in (1, 2)]
    methods = {"z": exact, "wide": lambda x, level: (x - 9, x + 9), "point": lambda x: x}
    table = verdicts(Study(scenarios, methods, replications=8000).run().summary())
    assert table[["method", "trust it"]].to_numpy().tolist() == [
        ["wide", "everywhere"],
        ["z", "sd = 1"],
        ["point", "everywhere"],
    ]
    assert table["verdict"][1] == "shown to miss in 1, shown to hold in 1 of 2 cells"


def test_sound_cells_scattered_among_missing_ones_are_no_pattern():
    def trusted(sound):
        scenarios = [Scenario(lambda rng, n=n: n, truth=0, labels={"n": n}) for n in (10, 20, 30)]
        study = Study(scenarios, [lambda n: (-1, 1) if n in sound else (1, 2)], replications=100)
        return verdicts(study.run().summary())["trust it"][0]

    assert trusted({20, 30}) == "n = 20, 30"
    assert trusted({10, 30}) == "no simple pattern"


def test_a_large_bias_is_mentioned_though_the_interval_covers():
    def shifted(by):
        return lambda x: (x + by, x + by - 9, x + by + 9)

    scenario = Scenario(lambda rng: rng.normal(), truth=0)
    methods = {"far": shifted(1), "near": shifted(0.2), "right": shifted(0)}
    table = Study([scenario], methods, replications=2000).run().verdicts().set_index("method")
    assert table["verdict"].str.startswith("shown to hold in 1").all()
    assert table["verdict"].str.endswith("; a large bias in 1").to_dict() == {
        "far": True,
        "near": False,
        "right": False,
    }
    assert table.index[-1] == "far"
