"""The page of public names lists exactly those, and refuses one that is not explained."""

import re

import pytest

import driftlab
from driftlab import _public
from tests.support import ROOT
from tools.manual import python
from tools.manual.markdown import UndescribedError


def test_the_manual_lists_exactly_the_public_names():
    manual = (ROOT / "docs/reference/python.md").read_text("utf-8")
    assert sorted(re.findall(r"^### (?:class )?(\w+)$", manual, re.M)) == sorted(driftlab.__all__)
    assert all(hasattr(driftlab, name) for name in driftlab.__all__)


def test_a_constructor_shows_no_internal_parameter():
    smoothed = python.page().partition("driftlab.Smoothed(")[2].partition("```")[0]
    assert "graph" not in smoothed
    assert re.search(r"\*,\s+loop_closures=None", smoothed)


@pytest.mark.parametrize(
    ("member", "refusal"), [("label", "needs a docstring"), ("gone", "does not exist")]
)
def test_a_promised_member_must_exist_and_have_a_docstring(monkeypatch, member, refusal):
    monkeypatch.setitem(python.MEMBERS, "Compass", [member])
    with pytest.raises(UndescribedError, match=f"Compass.{member}: .*{refusal}"):
        python.page()


def test_a_new_public_name_must_be_listed(monkeypatch):
    monkeypatch.setattr(_public, "__all__", [*driftlab.__all__, "novelty"])
    with pytest.raises(UndescribedError, match="novelty"):
        python.page()


def test_a_new_parameter_must_be_explained(monkeypatch):
    def wrap(angle, period): ...

    wrap.__module__ = driftlab.wrap.__module__
    monkeypatch.setattr(_public, "wrap", wrap)
    with pytest.raises(UndescribedError, match=r"wrap: .*`period`"):
        python.page()
