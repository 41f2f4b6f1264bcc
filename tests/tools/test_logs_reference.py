"""The page of log formats leaves no format out."""

import pytest

from hardware.logs.formats import FORMATS
from tools.manual import logs
from tools.manual.markdown import UndescribedError


def test_every_format_has_a_section():
    chapters = " ".join(h for h in logs.SECTIONS if h.startswith("## ")).lower()
    assert [name for name in FORMATS if name not in chapters] == []


def test_a_reader_with_no_description_is_refused(monkeypatch):
    monkeypatch.setitem(logs.SECTIONS, "## Layer", "hardware.ros")
    with pytest.raises(UndescribedError, match=r"hardware\.ros: its docstring"):
        logs.page()


def test_a_reference_to_a_missing_section_is_refused(monkeypatch):
    monkeypatch.delitem(logs.SECTIONS, "## CARMEN")
    with pytest.raises(UndescribedError, match="'CARMEN'"):
        logs.page()
