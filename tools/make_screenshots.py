"""Take the manual's picture of the explorer, in Chromium."""

import sys
from pathlib import Path

from PIL import Image

import jaxchain as jc

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from explorer_page import Page, chromium  # noqa: E402

PICTURE = ROOT / "docs" / "screenshots" / "explorer.png"

if __name__ == "__main__":
    with jc.explore("hastings_powell", browser=False) as explorer, chromium() as browser:
        page = Page(browser, explorer.url + "?view=diagram&x=b1&y=z&xs=2:3.2", size=(1440, 760))
        page.wait_until_done()
        page.wait_for("legend large", "stable equilibrium")
        page.tab.wait_for_timeout(500)
        page.tab.screenshot(path=PICTURE)
    Image.open(PICTURE).convert("RGB").quantize(128).save(PICTURE, optimize=True)
