"""The installed package under Apache, mod_wsgi and gunicorn."""

import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from hgs_gateway.config.passwords import hash_password
from tests.deployment.apache import apache
from tests.support import assert_conforms, fetch, free_port, program, running, shared

pytestmark = pytest.mark.xdist_group("deployment")


@pytest.fixture
def folder(public_folder, installed):
    """The conformance catalogue, configured and indexed. The web server can only read it."""
    folder = Path(tempfile.mkdtemp(dir=public_folder))
    folder.chmod(0o755)
    shutil.copy(shared("conformance/catalogue.csv"), folder)
    run(folder, installed / "bin/hgs", "init", "catalogue.csv")
    with (folder / "hgs.toml").open("a", encoding="utf-8") as file:
        file.write('[collections."Île Nord"]\n')
    run(folder, installed / "bin/hgs", "index")
    return folder


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.parametrize("prefix", ["", "/eo/hgs"])
def test_a_published_site_under_mod_cgi(folder, installed, prefix):
    port = free_port()
    base = f"http://127.0.0.1:{port}{prefix}"
    result = run(folder, installed / "bin/hgs", "publish", "www", "--url", base)
    assert result.stderr == ""
    with apache(folder, port, result.stdout[result.stdout.index("ScriptAlias") :], "cgi"):
        assert_conforms(f"{base}/hgs.txt")
        directory = fetch(f"{base}/hgs.txt")
        assert directory.body == (folder / "www/hgs.txt").read_bytes()
        assert directory.headers["Content-Type"] == "text/x-hgs; charset=utf-8"
        assert directory.headers["Cache-Control"] == "max-age=300"
        assert "no catalogue 'nope'" in fetch(f"{base}/explain/nope.txt").text
        inner = directory.entries[1]["DirectoryURI"]
        assert "Name: Île".encode() in fetch(inner).body
        assert b"Name: \xcele" in fetch(inner, headers={"Accept-Charset": "iso-8859-1"}).body
    assert "Traceback" not in (folder / "error.log").read_text()


def test_a_password_under_mod_cgi(folder, installed):
    port, config = free_port(), folder / "hgs.toml"
    base = f"http://127.0.0.1:{port}"
    text = config.read_text().replace("source =", 'users = ["ann"]\nsource =')
    config.write_text(f'{text}\n[users]\nann = "{hash_password("secret")}"')
    lines = run(folder, installed / "bin/hgs", "publish", "www", "--url", base).stdout
    with apache(folder, port, lines[lines.index("ScriptAlias") :], "cgi"):
        for path in "/cgi-bin/hgs.cgi/search", "/explain/catalogue.txt":
            refused = fetch(base + path)
            assert (refused.status, refused.headers["WWW-Authenticate"][:5]) == (401, "Basic")
            assert fetch(base + path, headers={"Authorization": "Basic YW5uOnNlY3JldA=="}).status == 200


def test_guessing_and_privileged_visitors_under_mod_cgi(folder, installed):
    port, config = free_port(), folder / "hgs.toml"
    base = f"http://127.0.0.1:{port}"
    (folder / "c.csv").write_text("id,title\na/b,Slashed\n")
    (folder / "tmp").mkdir()
    (folder / "tmp").chmod(0o777)
    config.write_text(
        f'[users]\nann = "{hash_password("secret")}"\n[catalogues.open]\nsource = "c.csv"\n'
        '[catalogues.anns]\nsource = "c.csv"\nusers = ["ann"]\n'
        '[catalogues.near]\nsource = "c.csv"\nallow = ["127.0.0.2"]\n'
    )
    lines = run(folder, installed / "bin/hgs", "publish", "www", "--url", base).stdout
    curl = [program("curl", "curl"), "-sL", "--noproxy", "*", f"{base}/hgs.txt"]
    with apache(folder, port, f"SetEnv TMPDIR {folder}/tmp\n" + lines[lines.index("ScriptAlias") :], "cgi"):
        for more, seen in (
            ([], []),
            (["-u", "ann:secret"], ["anns"]),
            (["--interface", "127.0.0.2"], ["near"]),
        ):
            assert re.findall(r"SearchURI: .*/(\w+)", run(folder, *curl, *more).stdout) == [
                "open",
                *seen,
            ]
        item = fetch(f"{base}/cgi-bin/hgs.cgi/stac/collections/open/items/a%2Fb")
        assert item.json["id"] == "a/b"
        guess = partial(fetch, f"{base}/cgi-bin/hgs.cgi/search", None, {"Authorization": "Basic YW5uOng="})
        with ThreadPoolExecutor(4) as pool:  # Counts start again when a minute turns.
            assert {answer.status for answer in pool.map(lambda _: guess(), range(42))} == {
                401,
                429,
            }


def test_setenv_under_mod_wsgi(folder, installed):
    port, config = free_port(), folder / "hgs.toml"
    config.write_text(config.read_text().replace("catalogue.csv", "${FILE}"))
    (folder / "hgs.wsgi").write_text("from hgs_gateway import create_app\napplication = create_app()\n")
    lines = f"""
        WSGISocketPrefix {folder}/wsgi
        WSGIDaemonProcess hgs python-home={installed} threads=4
        WSGIScriptAlias / {folder}/hgs.wsgi process-group=hgs application-group=%{{GLOBAL}}
        SetEnv HGS_CONFIG {config}
        SetEnv FILE catalogue.csv
        <Directory {folder}>
            Require all granted
        </Directory>"""
    with apache(folder, port, lines, "wsgi"):
        assert len(fetch(f"http://127.0.0.1:{port}/search?limit=2").entries) == 2


def test_mod_wsgi_under_a_prefix(folder, installed):
    port = free_port()
    (folder / "hgs.wsgi").write_text(
        f"from hgs_gateway import create_app\napplication = create_app('{folder}/hgs.toml')\n"
    )
    lines = f"""
        WSGISocketPrefix {folder}/wsgi
        WSGIDaemonProcess hgs python-home={installed} threads=4
        WSGIScriptAlias /eo {folder}/hgs.wsgi process-group=hgs application-group=%{{GLOBAL}}
        <Directory {folder}>
            Require all granted
        </Directory>"""
    with apache(folder, port, lines, "wsgi"):
        assert_conforms(f"http://127.0.0.1:{port}/eo/hgs.txt")


def test_gunicorn_behind_a_proxy(folder):
    outer, inner = free_port(), free_port()
    config = folder / "hgs.toml"
    config.write_text(config.read_text().replace("[site]", '[site]\ntrusted_proxies = ["127.0.0.1"]'))
    shutil.rmtree(folder / "hgs-index")  # Both workers now want to build it.
    gunicorn = [
        sys.executable,
        "-m",
        "gunicorn",
        "-w2",
        f"-b127.0.0.1:{inner}",
        "hgs_gateway:create_app()",
    ]
    lines = f"ProxyPass /eo/ http://127.0.0.1:{inner}/\nRequestHeader set X-Forwarded-Prefix /eo"
    with (
        running(gunicorn, inner, folder / "gunicorn.log", cwd=folder),
        apache(folder, outer, lines, "proxy", "proxy_http"),
    ):
        base = f"http://127.0.0.1:{outer}/eo"
        assert fetch(f"{base}/hgs.txt").entries[0]["SearchURI"] == f"{base}/search/catalogue"
        assert_conforms(f"{base}/hgs.txt")


def test_installing_from_a_git_url(project, tmp_path):
    git = [program("git", "git"), "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    repository = shutil.copytree(project, tmp_path / "repository", ignore=shutil.ignore_patterns("build", "*.egg-info"))
    for command in ["init"], ["add", "."], ["commit", "-m", "All"]:
        run(repository, *git, *command)
    target = tmp_path / "target"
    run(
        tmp_path,
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--target",
        target,
        f"git+{repository.as_uri()}",
    )
    assert str(target) in run(target, sys.executable, "-c", "import hgs_gateway as h; print(h.__file__)").stdout
    assert "400 records" in run(target, sys.executable, "-m", "hgs_gateway", "check", "--demo").stdout


def test_a_missing_extra_gives_its_install_command(installed, tmp_path):
    (tmp_path / "c.csv").write_text('id,bbox,epsg\na,"5e5,4e6,6e5,5e6",32633\n')
    result = subprocess.run(
        [installed / "bin/hgs", "check", "c.csv"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert "pip install 'hgs-gateway[crs]'" in result.stderr
    assert "Traceback" not in result.stderr
