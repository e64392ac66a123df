"""The manual's examples run."""

import re
import shlex
from pathlib import Path

import pytest

import jaxchain as jc
from jaxchain._cli.main import run

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            Path("mine.toml").write_text(code, encoding="utf-8")
            assert jc.load_model("mine.toml").states
        elif language == "python":
            exec(code, {})
        for line in re.findall(r"^jaxchain (.*)", code, re.MULTILINE):
            with pytest.raises(SystemExit) as stop:
                run(
                    shlex.split(re.sub(r":(4000|1024|256)\b", ":8", line), comments=True)
                )  # the large pictures, in small
            assert stop.value.code == 0, line
