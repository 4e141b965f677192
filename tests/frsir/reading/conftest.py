import pytest


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Writes a table in which " / " ends a line."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding=encoding)
        return name

    return write
