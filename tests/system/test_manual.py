"""Follows the README and the manual as a newcomer would, and checks their links."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import driftlab
from tests.support import ROOT
from tests.support.compiling import copy_compiled_kernels
from tests.support.installing import users_environment
from tests.support.live import stand_in
from tools.manual import reference

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Those that have commands, and no test of their own.
OTHER_PAGES = [
    page
    for page in sorted(ROOT.glob("docs/*.md"))
    if re.search("^```(sh|python)", page.read_text(), re.MULTILINE)
    and page.stem not in ("tutorial", "calibration", "mapping")
]
RECORDINGS = {
    "MRCLAM_Dataset6": "mrclam6",
    "mit-csail.clf": "carmen-mit-csail/mit-csail.clf",
    "V1_01_easy": "euroc-v101",
    "imu.csv": "broad-02/imu.csv",
    "frame.png": "msl-nubot-omni/pic_save2.bmp",
    "my_bag": "ros2-turtlebot4-olin",
}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shell(script, folder=".", **environment):
    inherited = users_environment()
    inherited["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    line = ["bash", "-ec", script]
    done = subprocess.run(
        line, cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, script + done.stdout + done.stderr
    return done.stdout


def follow(steps, data, cli=None):
    """A block that opens with a file's name in a comment is saved, and one of sh or python is run.

    With `cli`, blocks of plain `driftlab` commands run in this process, which saves their start.
    """
    Path("examples").symlink_to(ROOT / "examples")
    for name, recording in RECORDINGS.items():
        Path(name).symlink_to(data(recording))
    maps = shutil.copytree(data("map-olin-mac"), Path("maps"), copy_function=shutil.copyfile)
    maps.chmod(0o755)
    shutil.copy(maps / "mac_1st_floor_final.yaml", maps / "lab.yaml")
    with contextlib.ExitStack() as second_terminal:
        for language, text in steps:
            if named := re.match(r"# (\w+\.(toml|py))\n", text):
                Path(named[1]).write_text(text)
            elif text.startswith("driftlab stand-in"):
                second_terminal.enter_context(stand_in(*text.split()[2:]))
            elif language == "python":
                shell(f"python -c {shlex.quote(text)}")
            elif language == "sh":
                lines = text.replace("\\\n", "").splitlines()
                commands = [shlex.split(line, comments=True) for line in lines]
                if cli and all(words[0] == "driftlab" for words in commands):
                    for outcome in (cli(*words[1:]) for words in commands):
                        assert outcome.status == 0, outcome
                else:
                    assert shell(text)


@pytest.mark.slow
def test_the_tutorial(data):
    follow(blocks(ROOT / "docs/tutorial.md"), data)
    assert len(list(Path("runs").glob("*/Anchors.tum"))) == 4


@pytest.mark.slow
def test_the_readmes_examples(data):
    follow(blocks(ROOT / "README.md")[2:], data)


@pytest.mark.slow
def test_the_way_from_a_drive_to_a_twin_and_to_a_closed_map(data, cli):
    steps = blocks(ROOT / "docs/calibration.md") + blocks(ROOT / "docs/mapping.md")
    follow(dict.fromkeys(steps), data, cli)  # Both pages start by calibrating.
    assert Path("beams/report.html").exists()
    mapped, located = (
        json.loads(Path(run, "metrics.json").read_text())["estimators"]["fusion"]
        for run in ("mapped", "located")
    )
    assert mapped["loop_closures"] > 0
    assert mapped["verdict"] == located["verdict"] == "consistent"


@pytest.mark.slow
@pytest.mark.parametrize("page", OTHER_PAGES, ids=lambda page: page.stem)
def test_the_commands_of_a_page(page, data, cli):
    follow(blocks(page), data, cli)


@pytest.mark.slow
def test_the_site_builds_with_its_equations_set():
    shell(f"mkdocs build --quiet --site-dir {shlex.quote(str(Path('site').resolve()))}", ROOT)
    text = Path("site/concepts.html").read_text()
    assert ("<math" in text, "arithmatex" in text) == (True, False)


def test_the_written_manual_stays_short():
    written = [page for page in PAGES if page.parent.name != "reference"]
    assert sum(len(page.read_text().split()) for page in written) <= 25_000


@pytest.mark.slow
def test_the_readmes_ways_to_start_from_a_fresh_clone():
    """`make test` is the one line that is not run here, since it is what runs the others."""
    (_, with_make), (_, without), *_ = blocks(ROOT / "README.md")
    subprocess.run(["git", "clone", "--quiet", ROOT, "clone"], check=True)
    copy_compiled_kernels(Path("clone"))  # test_install.py starts from a cold cache.
    run, test = with_make.splitlines()
    assert f"\n{test.partition('#')[0].strip()}\n" in (ROOT / ".ci/run").read_text()
    assert "report.html" in shell(run, "clone")
    # Both ways install requirements.txt, so this leaves what the second would put there.
    shell(".venv/bin/pip uninstall --yes driftlab", "clone")
    assert "report.html" in shell(without, "clone")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_that_of_the_code(name):
    is_current = (reference.FOLDER / f"{name}.md").read_text("utf-8") == reference.text_of(name)
    assert is_current, "run `make docs`"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[^)]*\.md)\)", PAGES[0].read_text()))
    assert listed == {page.relative_to(ROOT).as_posix() for page in PAGES[1:]}


def test_the_citation_has_this_version_and_each_methods_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    papers = " ".join((ROOT / "docs/papers.md").read_text().split())
    assert citation["version"] == driftlab.__version__
    assert sum(paper["title"] in papers for paper in citation["references"]) == 5
