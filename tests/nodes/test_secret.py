import pytest

from apnc.cli.main import main
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.secret import make_secret, read_secret
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from support.network import Network


def test_a_secret_is_new_private_and_never_replaced(tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    assert main(["keys", "--secret", str(first)]) == 0
    assert "made a secret" in capsys.readouterr().out
    text = first.read_text()
    assert (make_secret(first), make_secret(second)) == (False, True)
    assert first.read_text() == text != second.read_text()
    assert first.stat().st_mode & 0o777 == 0o600


def test_a_line_ending_does_not_change_the_key_and_a_letter_does(tmp_path):
    keys = []
    for text in (
        b"correct horse battery",
        b"correct horse battery\r\n",
        b"correct horse batter\xff",
    ):
        (tmp_path / "secret").write_bytes(text)
        keys.append(read_secret(tmp_path / "secret"))
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize("content", [b"", b"hunter2", 40 * b" ", bytes(4097)], ids=range(4))
def test_a_file_that_is_too_short_or_too_long_is_refused(tmp_path, content):
    (path := tmp_path / "secret").write_bytes(content)
    for call in (read_secret, make_secret):
        with pytest.raises(InputError, match="is no secret, which has 16 to 4,096 bytes"):
            call(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("command", ["demo", "node A --radio emu://127.0.0.1:1", "keys"])
def test_a_path_that_leads_nowhere_is_named(command, tmp_path, capsys):
    assert main([*command.split(), "--secret", str(tmp_path / "absent" / "secret")]) == 2
    assert "absent/secret: No such file" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "size"),
    [
        ({}, 200_000),
        ({"profile": "auto", "rung": 0}, 100_000),
        ({"profile": "auto", "rung": 12, "esn0_db": 24}, 1_000_000),
    ],
    ids=["default", "rung 0", "rung 12"],
)
def test_a_secret_costs_under_5_percent_of_a_files_goodput(values, size):
    """The table in docs/guides/security.md is this test's output."""
    goodputs = []
    for secret in (None, bytes(32)):
        files = {node: FileExchange(None) for node in "AB"}
        for node in files:
            files[node].send_generated(node, size)
        summary = Network(Settings(seed=1, **values), files, secret=secret).run().summary()
        assert summary["ok"]
        goodputs.append(summary["goodput_bps"] / 1e3)
    cost = 1 - goodputs[1] / goodputs[0]
    print(f"\n{values}: {goodputs[0]:.1f} kbit/s, {goodputs[1]:.1f} with a secret, {cost:.1%} less")
    assert cost < 0.05
