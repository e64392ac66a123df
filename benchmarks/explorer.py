"""How soon the explorer shows `fear_chain` after a slider moves, and whether its memory grows.

The times are taken in Chromium, which shares the cores. They run from the slider's change until the
page has the picture's data. The library's time is that of the Python which the page shows.
"""

import gc
import statistics
import sys
import warnings
from pathlib import Path

import psutil
from duels import seconds_of

import jaxchain as jc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from explorer_page import Page, chromium

VALUES = (0.12, 0.2, 0.3, 0.4, 0.5)  # of w5, at which the diagram along w1 is mostly chaotic
CHANGES = 500
MILLISECONDS_BETWEEN = 10

TIMED_MOVE = """value => new Promise(resolve => {
    const part = name => Bokeh.documents[0].get_model_by_name(name);
    const times = [];
    const started = performance.now();
    const seconds = () => (performance.now() - started)/1000;
    const note = () => {
        const word = part("status").text.split(":")[0];
        if (word == ["Coarse", "Done"][times.length]) times.push(seconds());
        if (times.length == 2) resolve(times);
    };
    part("status").properties.text.change.connect(note);
    part("slider w5").value = value;
})"""

QUICK_MOVES = """async ([count, pause, last]) => {
    const slider = Bokeh.documents[0].get_model_by_name("slider w5");
    for (let i = count - 1; i >= 0; i--) {
        slider.value = last + i/2000;
        await new Promise(resolve => setTimeout(resolve, pause));
    }
}"""


def settle(page, value):
    page.wait_until_done(f"'w5': {value}}}")
    page.wait_for("legend large", "stable equilibrium")
    page.tab.wait_for_timeout(500)


def megabytes():
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6


def main():
    warnings.simplefilter("ignore", jc.JaxchainWarning)
    with jc.explore("fear_chain", browser=False) as explorer, chromium() as browser:
        page = Page(browser, explorer.url + "?set.w5=0.11")
        settle(page, 0.11)
        rows = []
        for value in VALUES:
            coarse, full = page.tab.evaluate(TIMED_MOVE, value)
            settle(page, value)
            code = page.text("python large").rpartition("\n")[0]
            rows.append((coarse, full, full / seconds_of(lambda code=code: exec(code, {}))))
        titles = (
            "seconds to a coarse picture",
            "seconds to the full one",
            "that over the library's",
        )
        for title, values in zip(titles, zip(*rows, strict=True), strict=True):
            print(
                f"{title}: {statistics.median(values):.2f} ({min(values):.2f}–{max(values):.2f})",
                flush=True,
            )

        sizes = [megabytes()]
        for last in (0.25, 0.35):
            page.tab.evaluate(QUICK_MOVES, [CHANGES, MILLISECONDS_BETWEEN, last])
            settle(page, last)
            sizes.append(megabytes())
        print(f"the last of {CHANGES} quick changes was shown, in each of two rounds")
        print("megabytes before and after each:", ", ".join(f"{size:.0f}" for size in sizes))
        assert not page.errors, page.errors


if __name__ == "__main__":
    main()
