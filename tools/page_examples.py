"""Find the examples and the pictures in the manual's pages, and run the examples.

The tests and `make_pictures.py` both run a page with `run_examples`, so each picture comes from the
code that the reader sees. What happens to a code block depends on its language:

- `toml`, `ode`: it is saved under the file name in its first comment, and loaded as a model.
- `csv`: it is saved as `runs.csv`.
- `sh`: each line that begins with `jaxchain` is run.
- `python`: it is run. The blocks of one page share their variables.
- `text`: it is an excerpt of what the block before it prints.

Blocks in any other language are only shown. Python that cannot run here is marked `py`.
"""

import contextlib
import io
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import matplotlib

import jaxchain as jc
from jaxchain._cli.main import run

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PICTURES = DOCS / "pictures"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

# The examples in these pages are for developers, and have tests of their own.
_DEVELOPER_PAGES = (DOCS / "architecture.md", DOCS / "contributing.md")
PAGES_WITH_EXAMPLES = [page for page in PAGES if page not in _DEVELOPER_PAGES]

# The home page repeats pictures of other pages, and experiments/ draws those of the papers.
PAGES_WITH_BORROWED_PICTURES = (DOCS / "index.md", DOCS / "papers.md")

_CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)

# In a small run, every range of 20 values or more has this many. That is enough to draw.
_SMALL_COUNT = 6
_LARGE_COUNT = r"(?:[2-9]\d|\d{3,})"
_LARGE_RANGE_IN_COMMAND = re.compile(rf"(--vary \w+=[^\s:]+:[^\s:]+:){_LARGE_COUNT}\b")
_LARGE_RANGE_IN_PYTHON = re.compile(rf"(linspace\([^(),]+, [^(),]+, ){_LARGE_COUNT}\b")
_OPTIONS_OF_SMALL_RUN = {
    "report": ["--quick", "--threads", "1"],
    "bench": ["--only", "fused", "--rounds", "1"],
}


@dataclass(frozen=True)
class Example:
    """A code block that has been run."""

    code: str
    printed: str
    excerpt: str
    """What the page says that it prints. It is empty if the page does not say."""


def prose_of(page: Path) -> str:
    """Return a page's text without its code blocks."""
    return _CODE_BLOCK.sub("", page.read_text("utf-8"))


def pictures_shown(page: Path) -> list[Path]:
    """Return the path of each picture that a page shows, but for the screenshots."""
    targets = re.findall(r"!\[[^\]]*\]\(([^)]+)\)", prose_of(page))
    return [(page.parent / each).resolve() for each in targets if "screenshots/" not in each]


def picture_written(name: str) -> Path:
    """Return the file of this name that the examples wrote, in the current folder or below."""
    for path in sorted(Path().rglob(name)):
        return path
    raise FileNotFoundError(f"the page shows {name}, but none of its examples writes that file")


def run_examples(page: Path, *, small: bool) -> list[Example]:
    """Run a page's code blocks in the current folder. With `small`, long ranges are cut short."""
    examples: list[Example] = []
    variables: dict[str, object] = {}
    for language, code in _CODE_BLOCK.findall(page.read_text("utf-8")):
        if language == "text":
            previous = examples.pop()
            examples.append(Example(previous.code, previous.printed, excerpt=code))
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if language in ("toml", "ode"):
                _save_model(code, language)
            elif language == "csv":
                Path("runs.csv").write_text(code, "utf-8")
            elif language == "sh":
                _run_commands(code, small)
            elif language == "python":
                _run_python(code, variables, small)
        examples.append(Example(code, printed.getvalue(), excerpt=""))
    return examples


def _save_model(code: str, suffix: str) -> None:
    name = re.match(rf"# (\w+\.{suffix})\b", code)
    if name is None:
        raise ValueError(f"a model must begin with its file's name, as in '# mine.{suffix}'")
    Path(name[1]).write_text(code, "utf-8")
    jc.load_model(name[1])


def _run_commands(code: str, small: bool) -> None:
    for line in re.findall(r"^jaxchain (.*)", code.replace("\\\n", " "), re.MULTILINE):
        if small:
            line = _LARGE_RANGE_IN_COMMAND.sub(rf"\g<1>{_SMALL_COUNT}", line)
        arguments = shlex.split(line, comments=True)
        if small:
            arguments += _OPTIONS_OF_SMALL_RUN.get(arguments[0], [])
        try:
            run(arguments)
        except SystemExit as stop:
            if stop.code != 0:
                raise RuntimeError(f"`jaxchain {line}` ended with status {stop.code}") from None


def _run_python(code: str, variables: dict[str, object], small: bool) -> None:
    if small:
        code = _LARGE_RANGE_IN_PYTHON.sub(rf"\g<1>{_SMALL_COUNT}", code)
    with matplotlib.rc_context():  # a style that one example sets must not reach the next
        exec(code, variables)
