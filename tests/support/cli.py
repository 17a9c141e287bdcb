"""Running the command line in this process, which spares each test the start-up."""

import sys
from types import SimpleNamespace

import pytest

from gridrisk.cli import main


def command_line(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gridrisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=printed.out, err=printed.err)

    return run
