from pathlib import Path

import pytest

from scpf_env.support import text

SOURCE = 'name = "Zoë’s café"\nshare = 0.5\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
def test_a_scenario_reads_the_same_however_it_was_saved(write, encoding, newline):
    assert text.read_text(Path(write(SOURCE.replace("\n", newline).encode(encoding)))) == SOURCE


def test_a_guessed_code_page_is_announced_and_spares_the_utf8_around_it(write, caplog):
    text.read_text(Path(write(SOURCE)))
    assert not caplog.text
    assert text.read_text(Path(write(SOURCE.encode().replace("ë".encode(), b"\xeb")))) == SOURCE
    assert "Windows-1252" in caplog.text


def test_what_is_not_a_small_text_file_is_refused(write, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    for path, message in [
        (tmp_path, "is a folder"),
        (tmp_path / "absent", "no such file"),
        (write(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(50)), "a"), "save it as UTF-8"),
        (write("x" * 101, "b"), "larger than"),
    ]:
        with pytest.raises(ValueError, match=message):
            text.read_text(Path(path))
