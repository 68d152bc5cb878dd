import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

from tests.homes import compute, hours, make_home, published
from vkpipeline.cli import build_app

ROOT = Path(__file__).parents[2]
QUERIES = dict(
    re.findall(r"## (.*?)\n.*?```sql\n(.*?)```", (ROOT / "docs/tasks/sql.md").read_text(), re.DOTALL)
)
QUERIES |= {
    f"tour {number}": query
    for number, query in enumerate(re.findall(r'sql [^"]*"(.*?)"', (ROOT / "docs/tour.md").read_text(), re.S))
}
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the repository."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def shown(page, program):
    """The words after `program` in each line of a shell block and each span of inline code."""
    blocks = [code for kind, code in FENCE.findall(page.read_text(encoding="utf-8")) if kind == "sh"]
    joined = re.sub(
        r'\\\n|"[^"]*"', lambda found: found[0].replace("\\\n", "").replace("\n", ""), "".join(blocks)
    )
    lines = joined.splitlines() + [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]
    return [
        shlex.split(line[len(program) :], comments=True) for line in lines if line.startswith(f"{program} ")
    ]


def flags(words):
    return {word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)}


def flags_of(command):
    return {"--help", *(flag for option in command.params for flag in option.opts + option.secondary_opts)}


@pytest.fixture(scope="module")
def cli():
    return typer.main.get_command(build_app())


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("docs"))
    compute(home, hours(0, 48))
    return home


@pytest.mark.parametrize("title", QUERIES)
def test_each_useful_query_gives_rows(home, title):
    assert len(published(home, QUERIES[title]))


def test_the_generated_pages_are_current():
    for file, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert file.read_text(encoding="utf-8") == text, "Run `make docs`."


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file)


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}


@each_page
def test_the_commands_shown_exist_with_their_flags(page, cli):
    for words in shown(page, "vkpipeline"):
        words = words[2:] if words[0] == "--home" else words
        command = cli.commands[words[0]] if words and not words[0].startswith("-") else cli
        assert flags(words) <= flags_of(command), words
    for name, command in cli.commands.items():
        for words in shown(page, name):
            assert flags(words) <= flags_of(command), (name, words)


@each_page
def test_the_make_targets_shown_exist(page):
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert {word for words in shown(page, "make") for word in words} <= targets


@each_page
def test_the_benchmarks_shown_exist_with_their_flags(page):
    shared = (ROOT / "benchmarks/common.py").read_text(encoding="utf-8")
    for module, *words in shown(page, "python -m"):
        source = (ROOT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
        assert '__name__ == "__main__"' in source
        assert flags(words) <= {"--help", *re.findall(r'"(--[\w-]+)"', source + shared)}, module


@each_page
def test_the_source_files_named_exist(page):
    for name in re.findall(r"`(\w+/[\w/]*\.py)`", prose(page)):
        assert (ROOT / name).exists() or (ROOT / "vkpipeline" / name).exists(), name


def test_commands_are_found_in_blocks_and_in_prose(tmp_path):
    page = tmp_path / "page.md"
    page.write_text('`vkpipeline\nup`\n```sh\nvkpipeline sql "a\n b" \\\n --csv  # --no\n```\n')
    assert shown(page, "vkpipeline") == [["sql", "a b", "--csv"], ["up"]]


def test_every_table_and_column_has_a_comment(home):
    bare = "SELECT table_name FROM duckdb_{}() WHERE NOT internal AND comment IS NULL"
    assert published(home, f"{bare.format('tables')} UNION {bare.format('columns')}").is_empty()
