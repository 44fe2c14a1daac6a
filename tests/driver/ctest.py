"""Reads CTest's verdicts."""

import re

from driver.process import Result


def verdicts(result: Result) -> dict[str, str]:
    """From lines such as `1/3 Test #1: name ....***Failed  0.01 sec`."""
    return dict(re.findall(r"(?m)^.* Test +#\d+: (.*?) \.+ *\**([A-Z][a-z]+(?: Run)?)",
                           result.stdout.decode(errors="replace")))
