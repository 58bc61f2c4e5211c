"""A verdict as JUnit XML, which CI servers show."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ranloop.orchestrator.soak.check import Check
from ranloop.orchestrator.telemetry.summary import Summary


def junit_xml(summary: Summary, checks: Sequence[Check]) -> str:
    suite = Element(
        "testsuite",
        name=f"ranloop soak {summary['run']}",
        tests=str(len(checks)),
        failures=str(sum(not check.passed for check in checks)),
        skipped=str(sum(not check.measured for check in checks)),
        time=str(summary["wall_s"] or 0),
    )
    for check in checks:
        case = SubElement(suite, "testcase", classname="soak", name=check.name)
        detail = "".join(letter if letter.isprintable() else " " for letter in check.detail)
        if check.passed and check.measured:
            SubElement(case, "system-out").text = detail
        else:
            SubElement(case, "skipped" if check.passed else "failure", message=detail)
    indent(suite)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(suite, encoding="unicode")}\n'
