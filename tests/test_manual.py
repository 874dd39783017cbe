"""Every snippet in the README and the manual runs, and every link leads somewhere.

A page's snippets run in order, in a scratch copy of data/ and examples/. `<!-- not run -->` before one that needs the
reader's own files, or minutes, leaves only its syntax and options to be checked. A TOML or text snippet whose first
line is a comment such as `# row.toml` or `# weights.csv` is saved under that name.
"""

import ast
import re
import shlex
import shutil
import subprocess
import textwrap
from functools import partial
from urllib.parse import unquote

import pytest
import typer.main

import em_sparse
from em_sparse._compat import tomllib
from em_sparse.cli.main import app
from em_sparse.spec.file import read_spec
from tests.conftest import need
from tests.support import ROOT, line, write_hfss

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"(<!-- not run -->\s*)?^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
COMMANDS = typer.main.get_command(app)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_command(words, really):
    if words[0] == "python" and words[1].endswith(".py"):  # tools and benchmarks, which have tests of their own
        assert (ROOT / words[1]).is_file()
    elif words[0] == "nec2c" and really:
        subprocess.run(words, check=True)
    elif words[0] == "em-sparse":
        name, *arguments = words[1:]
        arguments += ["--time-limit", "1"] if name in ("synth", "sweep") else []
        arguments += ["-o", "window.html"] if name == "view" and "-o" not in arguments else []
        COMMANDS.commands[name].make_context(name, [*arguments])
        if really:
            assert not COMMANDS.main([name, *arguments], standalone_mode=False), words


@pages
def test_snippets(page, tmp_path, monkeypatch):
    snippets = FENCE.findall(text_of(page))
    if any(
        re.search(r"nec2c|\.nec\b|dipoles|verify", code) for skip, kind, code in snippets if kind != "text" and not skip
    ):
        need(shutil.which("nec2c"), "nec2c is not installed")
    for name in ("data", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    if "export/eep.txt" in text_of(page):  # stands for the reader's own
        write_hfss(tmp_path / "export", line(8))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(em_sparse, "synthesize", partial(em_sparse.synthesize, time_limit=1))
    if page.name != "README.md":  # one report is enough
        monkeypatch.setattr("em_sparse.view.report.report_html", lambda *_: "")
    names = {"__name__": "snippet"}
    for skip, kind, code in snippets:
        code = textwrap.dedent(code)
        assert kind, f"a fence needs a language, such as sh or text:\n{code}"
        if kind == "python":
            tree = ast.parse(code)
            if not skip:
                exec(compile(tree, str(page), "exec"), names)
        elif kind == "sh":
            for words in filter(
                None, (shlex.split(row, comments=True) for row in code.replace("\\\n", " ").split("\n"))
            ):
                run_command(words, not skip)
        elif kind == "text" and (table := re.match(r"# (\S+\.csv)\n", code)):
            (tmp_path / table[1]).write_text(code, encoding="utf-8")
        elif kind == "toml":
            (path := tmp_path / (re.match(r"(?:# (\S+\.toml)\b)?", code)[1] or "snippet.toml")).write_text(
                code, encoding="utf-8"
            )
            if {"array", "beam", "goal"} <= set(tomllib.loads(code)):
                read_spec(path)


@pages
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCE.sub("", text_of(page))):
        path = page.parent / unquote(target) if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                target
            )


def test_the_site_lists_every_page():
    listed = re.findall(r"^ +- .*: (\S+\.md)$", text_of("mkdocs.yml").partition("\nnav:")[2], re.MULTILINE)
    assert sorted(listed) == sorted(page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:])


def test_the_manual_is_short():
    written = [page for page in PAGES[1:] if ROOT / "docs/reference" not in page.parents]
    assert sum(len(text_of(page).split()) for page in written) <= 18_400


def test_the_references_are_complete():
    commands, python = map(text_of, ("docs/commands.md", "docs/reference/python.md"))
    options = {max(each.opts, key=len) for command in COMMANDS.commands.values() for each in command.params}
    wanted = [f"em-sparse {name}" for name in COMMANDS.commands] + [name for name in options if name.startswith("--")]
    assert [name for name in wanted if name not in commands] == []
    public = [*em_sparse.__all__, *(name for name in vars(em_sparse.Design) if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", python)] == []
    assert [
        spec.name for spec in (ROOT / "examples").glob("*.toml") if spec.name not in text_of("docs/gallery.md")
    ] == []


@pages
def test_a_blank_line_ends_each_table(page):
    """Or the site would show what follows as one of its rows."""
    assert not re.findall(r"^\|.*\|\n[^|\n].*", FENCE.sub("", text_of(page)), re.MULTILINE)
