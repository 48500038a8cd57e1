import sys

import pytest

from scpf_cli.main import main


@pytest.fixture
def scpf(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder. It gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return lambda *arguments: (main(arguments), *capsys.readouterr())
