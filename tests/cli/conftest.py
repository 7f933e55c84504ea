import pytest
from tiltcast._cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, checks its status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        found = main([*line.split(), *map(str, more)])
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run
