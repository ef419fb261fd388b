"""Writes test results as JUnit XML, which CI services display."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from ca3nony.protocol.errors import InputError, writing

# XML cannot hold these characters in any form, and a program's output may have them.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class TestCase(NamedTuple):
    name: str
    result: Literal["passed", "failure", "skipped"]
    message: str = ""
    """Why it failed or was skipped, in one line."""
    details: str = ""
    seconds: float = 0


def require_writable(path: Path | None) -> None:
    """Fail before the tests are run, if their results could not be kept."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"--junit {path} is a folder; give a file's name")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # An earlier result must not pass for this one's.


def write(path: Path | None, suite_name: str, cases: Iterable[TestCase]) -> None:
    if path is None:
        return
    cases = [*cases]
    counts = {
        "tests": str(len(cases)),
        "failures": str(sum(case.result == "failure" for case in cases)),
        "errors": "0",
        "skipped": str(sum(case.result == "skipped" for case in cases)),
        "time": f"{sum(case.seconds for case in cases):.3f}",
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", counts, name=suite_name)
    for case in cases:
        labels = {"classname": suite_name, "name": case.name, "time": f"{case.seconds:.3f}"}
        element = ElementTree.SubElement(suite, "testcase", labels)
        if case.result != "passed":
            note = ElementTree.SubElement(element, case.result, message=_as_xml(case.message))
            note.text = _as_xml(case.details)
    ElementTree.indent(root)
    with writing(path):
        path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _as_xml(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)
