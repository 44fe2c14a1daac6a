"""The project's files, as a fresh clone would have them."""

import os
import shutil
import subprocess
from pathlib import Path

from driver.schemas import ROOT


def copy_checkout(folder: Path) -> None:
    listing = subprocess.check_output(["git", "-C", ROOT, "ls-files", "-zco", "--exclude-standard"])
    for name in map(os.fsdecode, listing.split(b"\0")):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
