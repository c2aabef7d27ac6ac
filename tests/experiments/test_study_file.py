"""Studies read from TOML files."""

from experiments import read_study


def test_a_study_files_truth_may_follow_its_grid(tmp_path):
    (tmp_path / "m.py").write_text(
        "def draw(rng, n, mu): return rng.normal(mu, 1, n)\n"
        "def truth(mu): return 2 * mu\ndef twice(x): return 2 * x.mean()"
    )
    (tmp_path / "s.toml").write_text(
        'methods = ["m.py:twice"]\n[[scenario]]\ntype = "m.py:draw"\n'
        'truth = "m.py:truth"\nn = 5\ngrid = { mu = [1, 4] }'
    )
    assert read_study(tmp_path / "s.toml").run(replications=2).summary()["truth"].tolist() == [2, 8]
