"""Make docs/result.png: the top of report.html for the sign-off sample. Needs Chromium and OpenSTA on the PATH."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from repeaterflow import api

ROOT = Path(__file__).resolve().parent.parent
SAMPLE = ROOT / "sample_designs" / "signoff_block"
WIDTH_PX = 1200
WINDOW_HEIGHT_PX = 1600
MARGIN_PX = 16


def main() -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from browser import Browser

    chromium = shutil.which("chromium") or sys.exit("chromium is not on the PATH")
    with TemporaryDirectory() as scratch, Browser(chromium, Path(scratch, "profile")) as browser:
        api.run(SAMPLE / "final", pdk=[SAMPLE / "pdk"], goal="signoff", output=Path(scratch, "out"))
        browser.open(Path(scratch, "out", "report.html"), WIDTH_PX, WINDOW_HEIGHT_PX)
        bottom_px = browser.evaluate("document.getElementById('slacks').getBoundingClientRect().bottom")
        top = {"x": 0, "y": 0, "width": WIDTH_PX, "height": round(bottom_px) + MARGIN_PX, "scale": 1}
        browser.screenshot(ROOT / "docs" / "result.png", clip=top)


if __name__ == "__main__":
    main()
