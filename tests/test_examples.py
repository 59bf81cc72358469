"""Examples work as they are printed, with only what their page says to install.

The client of an example has what the nearest `pip install` above it names. Its gateway has the
extras that the page first names, or none.
"""

import html
import re
import shlex
import subprocess
from contextlib import ExitStack
from functools import cache, partial
from typing import NamedTuple
from urllib.parse import urlencode

import pytest

from tests.environments import activated, make_environment
from tests.support import ROOT, eventually, fetch, free_port, program, running

pytestmark = pytest.mark.xdist_group("examples")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DATA_LANGUAGES = {"apache", "csv", "ini", "json", "nginx", "sql", "text", "toml", "xml"}
SITE_FILE = "/srv/hgs/hgs.toml"

# These need the reader's own machines or data, or install packages. Each is known by how it starts.
NOT_RUN = {
    "README.md": ("python3 -m venv", ". .venv/bin/activate"),
    "databases.md": ("pip install",),  # But see `test_a_database_needs_only_its_extra`.
    "deployment.md": ("hgs serve hgs.toml --host", "/usr/bin/python3 -m venv"),
    "detection.md": ("$ hgs check photos.csv",),
    "development.md": ("sed ",),
    "fronting.md": ("hgs serve https://example.org/stac ",),
    "index.md": ("rsync ",),
    "performance.md": ("benchmarks/run ",),
    "repositories.md": ("pip install",),  # The `demo` fixture does as these two say.
    "soap.md": ("pip install",),
    "updates.md": ("$ curl http://127.0.0.1:8080/health",),
}


class Example(NamedTuple):
    page: str
    language: str
    code: str
    installed: tuple
    gateway: tuple

    def __str__(self):
        return f"{self.page}: {self.code.splitlines()[0][:50]}"


def installs_in(text):
    """Return the arguments of each `pip install`."""
    lines = re.findall(r"pip install ([^`&#\n]+)", text)
    return [tuple(shlex.split(line)) for line in lines]


def examples_in(page):
    text = page.read_text()
    for block in re.finditer(r"(?ms)^ *```(\w*)\n(.*?)^ *```", text):
        language, code = block.groups()
        installs = installs_in(text[: block.start()])
        own = [word for words in installs for word in words if word.startswith(".")]
        if language not in DATA_LANGUAGES:
            yield Example(
                page.name,
                language,
                code,
                installs[-1] if installs else (),
                tuple(own[:1]) or (".",),
            )


EXAMPLES = [example for page in PAGES for example in examples_in(page)]


def way_to_run(example):
    if example.language == "python":
        return "python"
    if example.page == "tutorial.md":
        return "tutorial"
    if example.code.startswith("gunicorn"):
        return "gunicorn"
    if example.code.startswith(NOT_RUN.get(example.page, ())):
        return None
    return "serve" if "hgs serve" in example.code else "shell"


def examples(way):
    return [example for example in EXAMPLES if way_to_run(example) == way]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Give the variables of a shell that has only these arguments of pip installed."""
    return cache(lambda arguments: activated(make_environment(tmp_path_factory.mktemp("venv"), arguments)))


class Demo(NamedTuple):
    url: str
    z3950_port: int
    site_file: str

    def localised(self, code):
        """Point an example at this gateway. None may be left that leads off this machine."""
        code = re.sub(r"http://127\.0\.0\.1:8080|https://example\.org", self.url, code)
        code = code.replace("127.0.0.1:2100", f"127.0.0.1:{self.z3950_port}").replace(SITE_FILE, self.site_file)
        hosts = set(re.findall(r"(?<!xmlns=\")\b[a-z]+://([^/:\s'\"]+)", code))
        assert hosts <= {"127.0.0.1"}, code
        return code


@pytest.fixture(scope="module")
def demo(environment, tmp_path_factory):
    """Give a gateway of the synthetic sample, run with only these arguments of pip installed."""

    @cache
    def start(arguments):
        folder, variables = tmp_path_factory.mktemp("demo"), environment(arguments)
        port, z3950_port, site_file = free_port(), free_port(), folder / "hgs.toml"
        run(["hgs", "init", "--demo"], variables, folder)
        command = ["hgs", "serve", "--port", str(port)]
        if "z3950" in arguments[0]:
            command += ["--z3950", str(z3950_port)]
        if "xquery" in arguments[0]:
            site_file.write_text(site_file.read_text().replace("[site]\n", "[site]\nxquery = true\n"))
        servers.enter_context(running(command, port, folder / "serve.log", cwd=folder, env=variables))
        return Demo(f"http://127.0.0.1:{port}", z3950_port, str(site_file))

    with ExitStack() as servers:
        yield start


def run(command, variables, folder):
    done = subprocess.run(command, env=variables, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_shell(script, variables, folder):
    program("curl", "curl")
    strict_curl = 'curl() { command curl -sS --fail-with-body "$@"; }\n'
    return run(["bash", "-ec", strict_curl + script], variables, folder)


def test_an_environment_lacks_what_was_not_named(environment, tmp_path):
    names = ["pystac_client", "requests", "cql2", "hgs_gateway", "pytest"]
    code = f"from importlib.util import find_spec; print(*filter(find_spec, {names}))"
    assert run(["python", "-c", code], environment(("pystac-client",)), tmp_path) == "pystac_client requests\n"


def test_only_examples_that_exist_are_excused():
    for page, starts in NOT_RUN.items():
        for start in starts:
            assert any(e.page == page and e.code.startswith(start) for e in EXAMPLES), (page, start)


@pytest.mark.parametrize("example", examples("python"), ids=str)
def test_python(example, environment, demo, tmp_path):
    code = demo(example.gateway).localised(example.code)
    printed = run(["python", "-c", code], environment(example.installed), tmp_path)
    if "print(" in code:
        assert re.search(r"(scene|survey)-\d|Fiji|/ssw", printed), printed


@pytest.mark.parametrize("example", examples("shell"), ids=str)
def test_shell(example, environment, demo, tmp_path):
    if "zoomsh" in example.code:
        program("zoomsh", "yaz")
    script = demo(example.gateway).localised(example.code)
    expected = None
    if example.language == "console":
        script, _, expected = script.removeprefix("$ ").partition("\n")
    (tmp_path / "scenes.csv").write_text(tutorial_rows())
    (tmp_path / "hotlist.txt").write_text(f"Name: Demo\nDirectoryURI: {demo(example.gateway).url}/hgs.txt\n")
    printed = run_shell(script, environment(example.gateway), tmp_path)
    assert printed.strip()
    assert not re.search(r"(?i)<(\w+:)?(error|diagnostic|fault)\b|\berror:| 0 hits", printed), printed
    if expected:
        assert printed.split() == expected.split()


@pytest.mark.parametrize("example", examples("serve"), ids=str)
def test_serving_files(example, environment, demo, tmp_path):
    variables, gateway = environment(example.gateway), demo(example.gateway)
    (tmp_path / "scenes.csv").write_text(tutorial_rows())
    for folder in tmp_path / "metadata", tmp_path / "exports":
        folder.mkdir()
        (folder / "item.json").write_bytes(fetch(f"{gateway.url}/stac/collections/sample/items/scene-34").body)
    for line in gateway.localised(example.code).splitlines():
        command, port = shlex.split(line, comments=True), free_port()
        if command[:2] == ["hgs", "serve"]:
            with running([*command, "--port", str(port)], port, tmp_path / "log", cwd=tmp_path, env=variables):
                assert eventually(partial(ids_at, port))
        else:
            run(command, variables, tmp_path)


def ids_at(port):
    return fetch(f"http://127.0.0.1:{port}/search?limit=3").ids


@pytest.mark.parametrize(("kind", "extra"), [("postgres", ".[postgresql]"), ("mariadb", ".[mysql]")])
def test_a_database_needs_only_its_extra(kind, extra, environment, request, tmp_path):
    assert f"'{extra}'" in (ROOT / "docs/databases.md").read_text()
    server = request.getfixturevalue(kind)
    database = server.create("CREATE TABLE t (id text, taken date)", "INSERT INTO t VALUES ('a', '2020-01-01')")
    assert "1 record" in run(["hgs", "check", server.url(database)], environment((extra,)), tmp_path)


def tutorial_rows():
    return re.search(r"(?s)```csv\n(.*?)```", (ROOT / "docs/tutorial.md").read_text())[1]


def test_the_tutorial(environment, tmp_path):
    variables, port = environment((".",)), free_port()
    (tmp_path / "scenes.csv").write_text(tutorial_rows())
    serve, ask, *steps = [example.code for example in examples("tutorial")]
    command = [*shlex.split(serve), "--port", str(port)]
    with running(command, port, tmp_path / "serve.log", cwd=tmp_path, env=variables):
        assert "Name: Apia" in run_shell(ask.replace(":8080", f":{port}"), variables, tmp_path)
    script = "".join(steps).replace("/var/www/html", str(tmp_path)).replace("example.org", "127.0.0.1")
    run_shell(script, variables, tmp_path)
    assert (tmp_path / "hgs/cgi-bin/hgs.cgi").is_file()


@pytest.mark.parametrize("example", examples("gunicorn"), ids=str)
def test_gunicorn(example, environment, demo, tmp_path):
    port = free_port()
    command = [
        *shlex.split(demo(example.gateway).localised(example.code)),
        "--bind",
        f"127.0.0.1:{port}",
    ]
    with running(command, port, tmp_path / "log", cwd=tmp_path, env=environment(example.installed)):
        assert len(ids_at(port)) == 3


@pytest.mark.parametrize(
    ("criteria", "uses_stac"),
    [
        (
            {
                "filter": "cloud_cover < 60",
                "sort": "-cloud_cover",
                "date_after": "2023",
                "text": "reef",
            },
            True,
        ),
        ({"intersects": "POLYGON((10 30, 20 30, 20 45, 10 30))"}, True),
        ({"lonmin": 178, "lonmax": -178, "latmin": -20, "latmax": -15}, True),
        ({"text": "Taveuni, Fiji"}, False),
    ],
    ids=["filter", "shape", "box", "beyond STAC"],
)
def test_the_code_on_the_search_page(criteria, uses_stac, environment, demo, tmp_path):
    address = f"{demo(('.',)).url}/search?{urlencode(criteria)}"
    page, count = fetch(address, headers={"Accept": "text/html"}).text, len(fetch(address).ids)
    label, code = re.search(r'(?s)>([^<>]*)</p>\s*<code id="python"[^>]*>(.*?)</code>', page).groups()
    installed = next(iter(installs_in(label)), ())
    assert installed == (("pystac-client",) if uses_stac else ())
    code = html.unescape(code) + "\nprint(len(items))"
    assert int(run(["python", "-c", code], environment(installed), tmp_path)) == count > 0
    curl = html.unescape(re.search(r'(?s)<code id="curl"[^>]*>(.*?)</code>', page)[1])
    assert run_shell(curl, environment(()), tmp_path).count("\nURI: ") == count
