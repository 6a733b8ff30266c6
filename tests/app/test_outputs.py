import os

import pytest

from hedgespec.outputs import FOLDER, atomic, check_writable
from hedgespec.schemas.errors import SpecError


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plan.docx", ".docx is not a format"),
        ("missing/plan.json", "there is no folder"),
        ("taken/plan.json", "there is no folder"),
        ("taken", "is not a folder"),
        ("folder.json", "it is a folder"),
        ("x" * 300 + ".json", "too long"),
    ],
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, words):
    (tmp_path / "taken").touch()
    (tmp_path / "folder.json").mkdir()
    with pytest.raises(SpecError, match=words):
        check_writable(tmp_path / name, [".json", FOLDER])


def test_an_empty_path_is_not_the_working_folder():
    with pytest.raises(SpecError, match="empty"):
        check_writable("", [FOLDER])


def test_checking_tells_the_kind_and_leaves_nothing_behind(tmp_path):
    assert check_writable(tmp_path / "PLAN.JSON", [".json"]) == ".json"
    assert check_writable(f"{tmp_path}/v1.2/", [".json", FOLDER]) == FOLDER
    assert os.listdir(tmp_path) == []


def test_an_input_is_spared_under_any_of_its_names(tmp_path):
    spec, data = tmp_path / "model.json", tmp_path / "day.csv"
    spec.touch()
    data.touch()
    (tmp_path / "link.json").symlink_to(spec)
    for output in (spec, tmp_path / "link.json", tmp_path):
        with pytest.raises(SpecError, match="this run reads"):
            check_writable(output, [".json", FOLDER], [spec, data])


def test_an_interrupted_write_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic(path) as temporary:
        temporary.write_text("hal")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert os.listdir(tmp_path) == ["plan.json"]


def test_a_full_disk_is_reported_by_name(tmp_path):
    with pytest.raises(SpecError, match=r"plan\.json: no space left"), atomic(tmp_path / "plan.json"):
        raise OSError(28, "No space left on device")


def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(mode=0o600)
    link.symlink_to(real)
    with atomic(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o600
