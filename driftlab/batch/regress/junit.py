"""Verdicts as JUnit XML: a suite for each scenario, and a case for each limit."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from driftcore.errors import InputError, printable
from driftcore.io.whole_files import replacing
from driftlab.batch.sweeps.summary import Summary
from driftlab.display.labels import judged_value
from driftlab.running.run_folder import writing

# Each count attribute of a JUnit suite, with the tag that it counts.
_COUNTS = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


def check_junit(path: Path) -> None:
    """An earlier report may be replaced, and nothing else."""
    if path.is_dir() or (
        path.exists() and path.stat().st_size and b"<testsuite" not in _start(path)
    ):
        raise InputError(f"{path}: is there already, and is no JUnit file; give another --junit")


def _start(path: Path) -> bytes:
    with writing(path.parent), path.open("rb") as file:
        return file.read(1000)


def write_junit(path: Path, summaries: Sequence[Summary]) -> None:
    root = ElementTree.Element("testsuites", name="driftlab regress")
    for summary in summaries:
        name, (group,) = printable(summary.name), summary.groups
        suite = ElementTree.SubElement(root, "testsuite", name=name)
        case = ElementTree.SubElement(suite, "testcase", classname=name, name="no estimator fails")
        if group.errors:
            error = ElementTree.SubElement(case, "error", message=printable(group.errors[0]))
            error.text = "\n".join(map(printable, group.errors))
        for verdict in group.verdicts():
            case = ElementTree.SubElement(
                suite, "testcase", classname=name, name=str(verdict.limit)
            )
            if verdict.passed is None:
                ElementTree.SubElement(case, "skipped", message="lacks seeds or its estimator")
            elif not verdict.passed:
                ElementTree.SubElement(case, "failure", message=f"is {judged_value(verdict)}")
    for element in (*root, root):
        for key, tag in _COUNTS.items():
            element.set(key, str(len(list(element.iter(tag)))))
    ElementTree.indent(root)
    with writing(path.parent), replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
