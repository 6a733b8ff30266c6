"""The rules of docs/architecture.md: what the core may not mention, and what is shipped."""

import importlib
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import hedgespec
from hedgespec.backends.processes.release import release

ROOT = Path(__file__).parent.parent
CORE = ("schemas", "compiler", "backends")
FOLDERS = {"app": "hedgespec", **{name: f"hedgespec/{name}" for name in (*CORE, "specs")}}


@pytest.mark.parametrize("folder", CORE)
def test_the_core_knows_no_paper_and_no_energy(folder):
    words = re.compile(r"\b(ding|tang|wang|wei|chen)20\d\d|\b(battery|microgrid|[kM]Wh?|solar|energy)\b", re.IGNORECASE)
    for file in (ROOT / folder).rglob("*.py"):
        assert not words.search(file.read_text("utf-8")), file


def test_specs_hold_no_code():
    assert [file.name for file in (ROOT / "specs").rglob("*.py")] == ["__init__.py"]


def test_every_public_name_exists_and_says_what_it_is():
    assert all(getattr(hedgespec, name).__doc__ for name in hedgespec.__all__)


def test_the_wheel_lacks_no_file_and_solves_from_elsewhere(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    wanted = {
        f"{packaged}/{file.relative_to(source / folder).as_posix()}"
        for folder, packaged in FOLDERS.items()
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
    build = "from setuptools.build_meta import build_wheel; build_wheel('.')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("*.whl"))) as wheel:
        assert wanted - set(wheel.namelist()) == set()
        wheel.extractall(tmp_path / "site")
    script = (
        "import hedgespec; from hedgespec.backends.processes.release import release\n"
        "print(hedgespec.__file__, release(), hedgespec.solve('transport').attrs['objective'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path / "site", check=True, capture_output=True, text=True
    )
    file, its_release, objective = done.stdout.rsplit(maxsplit=2)
    assert its_release == release()  # so a cluster with the wheel serves a checkout of the same commit
    assert Path(file).is_relative_to(tmp_path / "site")
    assert float(objective) == pytest.approx(153.675)


def test_every_rewrite_is_documented():
    importlib.import_module("hedgespec.compiler.passes.pipeline")
    from hedgespec.compiler.ir.records import REWRITES

    page = (ROOT / "docs/reference/passes.md").read_text("utf-8")
    assert [key for key in REWRITES if f"`{key}`" not in page] == []
