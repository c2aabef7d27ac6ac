import re
import shlex

import pytest

from experiments.cli.wording import in_flags, use_flags
from smpsim import read_paths
from smpsim.errors import SmpsimError, argument


@pytest.fixture(autouse=True)
def _some_flags():
    use_flags(["--until", "--where", "--column", "--own-clock", "--event", "--n"])


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Give until= or censor=.", "Give --until or censor=."),
        ("Give until=.", "Give --until."),
        ("it is long (until=2.5), so give n=3.", "it is long (--until 2.5), so give --n 3."),
        ("Give own_clock=True, or not", "Give --own-clock, or not"),
        ('Give columns={"id": "a b"}.', "Give --column 'id=a b'."),
        ('Give columns={"id": ""}.', "Give --column id=."),
        ('Give event=["1", "2"].', "Give --event 1 --event 2."),
        ("the assets' ages need until=, as one's do", "the assets' ages need --until, as one's do"),
    ],
)
def test_arguments_become_the_flags_that_the_command_has(python, command):
    assert in_flags(python) == command


@pytest.mark.parametrize("text", ["no row has 'a until= b'", "Plan(a=1, n=3)", "n==3", "x.n=3", "n=NAME"])
def test_other_text_is_left_alone(text):
    assert in_flags(text) == text


@pytest.mark.parametrize("value", ["site != 'a b'", 'x == "$5"', "f(é) > 1 and n=2", "", "a\\b"])
def test_a_value_can_be_pasted_into_a_shell(value):
    assert shlex.split(in_flags(argument("where", value))) == ["--where", value]


def test_one_message_has_both_wordings(cli, tmp_path):
    (tmp_path / "log.csv").write_text("asset,failed,restored\nA,1,2\n")
    with pytest.raises(SmpsimError, match=r'Give window="FROM,TO"\.'):
        read_paths("log.csv")
    assert "Give --window FROM,TO." in cli("estimate", "log.csv").err


@pytest.mark.parametrize("package", ["smpsim", "estimators", "experiments"])
def test_only_the_command_line_spells_a_flag(root, package):
    spelt = [
        f"{file.relative_to(root)}: {flag}"
        for file in (root / package).rglob("*.py")
        if file.parent.name != "cli"
        for flag in re.findall(r"(?<![\w-])--[a-z{][\w-]*", file.read_text(encoding="utf-8"))
    ]
    assert spelt == []
