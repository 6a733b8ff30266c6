import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.schemas.errors import SpecError


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file into the working folder, which is empty at first."""
    monkeypatch.chdir(tmp_path)

    def written(content, name="model.toml"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return written


@pytest.fixture
def refused():
    """The problems for which `load` refuses its arguments."""

    def problems(*arguments, **keywords):
        with pytest.raises(SpecError) as caught:
            load(*arguments, **keywords)
        return caught.value.problems

    return problems
