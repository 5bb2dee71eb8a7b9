import sys

import pytest

from wavegpu import _cli


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["wavegpu", *map(str, arguments)])
        monkeypatch.setattr("warnings.showwarning", None)
        with pytest.raises(SystemExit) as exit:
            _cli.main()
        output = capsys.readouterr()
        assert exit.value.code == status, output.err
        assert not status or (output.err.startswith("error: ") and output.err.count("\n") == 1)
        return output.err if status else output.out + output.err

    return run
