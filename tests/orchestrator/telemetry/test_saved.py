import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.report.run.document import write_report
from ranloop.orchestrator.telemetry.saved import read_summary
from ranloop.orchestrator.telemetry.store import create_store
from tests.stores import new_store


def test_a_summary_of_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"has format 2.*upgrade ranloop"):
        read_summary(tmp_path)


def test_a_run_that_has_recorded_nothing_has_no_summary(tmp_path):
    create_store(tmp_path).close()
    (tmp_path / "summary.json").write_text("[]")
    with pytest.raises(InputError, match="has recorded nothing"):
        read_summary(tmp_path)


def test_a_damaged_store_is_named(tmp_path):
    new_store(tmp_path).close()
    file = tmp_path / "store.sqlite"
    file.write_bytes(file.read_bytes()[:4096].ljust(file.stat().st_size, b"x"))
    with pytest.raises(InputError, match=r"store\.sqlite: cannot be"):
        read_summary(tmp_path)


@pytest.mark.parametrize(("out", "words"), [(".", "is a folder"), ("absent/page.html", "there is no folder")])
def test_a_page_needs_the_name_of_a_file_in_a_folder(tmp_path, out, words):
    with pytest.raises(InputError, match=words):
        write_report(tmp_path, tmp_path / out)
