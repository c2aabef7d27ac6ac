import pytest

from smpsim.files.writing import write_text


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_replacing_a_file_keeps_its_mode(tmp_path, mode):
    file = tmp_path / "private.csv"
    file.write_text("old")
    file.chmod(mode)
    write_text("new", file)
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", mode)
