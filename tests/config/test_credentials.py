from urllib.parse import quote, quote_plus

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from hgs_gateway.config.credentials import escape_password, hide_password, replace_secrets, scrub
from hgs_gateway.config.locations import expand

MARK = "Qz"  # It stands between all the odd characters, so any part that shows holds one.
users = st.lists(st.sampled_from([*"@.-$ é\\#", "reader", "srv"]), min_size=1, max_size=4).map("".join)
passwords = st.lists(st.sampled_from([*"@:/?#&=;+ '\"\\{}[]%é東", "%2", "://"]), max_size=6).map(
    lambda odd: MARK + "".join(character + MARK for character in odd)
)


def urls(user, password):
    return [
        f"postgresql://{user}:{password}@127.0.0.1:5432/db",
        f"postgresql://{user}:{password}@127.0.0.1:5432/db?application_name=a@b",
        f"postgresql://127.0.0.1:5432/db?user={quote(user, '@')}&password={password}&sslmode=allow",
        f"postgresql://127.0.0.1:5432?password={password}&user={quote(user, '@')}&dbname=db",
    ]


@given(users, passwords)
def test_no_form_shows_any_part_of_a_password(user, password):
    odbc = "Server=127.0.0.1;UID=" + user + ";PWD={" + password.replace("}", "}}") + "};Database=db"
    for source in [
        *urls(user, password),
        f"https://{user}:{password}@127.0.0.1/stac",
        f"https://127.0.0.1:8080/stac?api_key={password}",
        make_conninfo(host="127.0.0.1", user=user, password=password, dbname="db"),
        f"jdbc:postgresql://127.0.0.1/db?user={quote(user)}&password={password}",
        f"jdbc:sqlserver://127.0.0.1:1433;user={user};password={password};encrypt=true",
        f"jdbc:oracle:thin:reader/{password}@127.0.0.1:1521:db",
        odbc,
        f"mssql+pyodbc:///?odbc_connect={odbc}",
        f"mssql+pyodbc:///?odbc_connect={quote_plus(odbc)}",
    ]:
        hidden = hide_password(source)
        assert MARK not in hidden, source
        assert "127.0.0.1" in hidden, source
        assert MARK not in scrub(f'bad "{source}"', source)


@given(users, passwords)
def test_drivers_get_the_right_host_user_and_password(user, password):
    wanted = {
        "host": "127.0.0.1",
        "port": "5432",
        "dbname": "db",
        "user": user,
        "password": password,
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("P", password)
        for url in urls(user, password):
            drafted = expand(replace_secrets(url, lambda _: "${P}"), "")
            for text in url, drafted:
                assert conninfo_to_dict(escape_password(text)).items() >= wanted.items(), text
    url = sa.make_url(escape_password(urls(user, password)[0]))
    assert (url.host, url.username, url.password) == ("127.0.0.1", user, password)


@pytest.mark.parametrize("verb", ["init", "check", "serve", "search", "browse", "publish"])
@pytest.mark.parametrize(
    "source",
    [
        "host=127.0.0.1 dbname=s password=hunter",
        "jdbc:postgresql://127.0.0.1/s?user=me&password=hunter",
        "mssql+pyodbc:///?odbc_connect=Server=127.0.0.1;PWD=hunter",
        "mariadb://me@srv:hunter@127.0.0.1:1/m",
        "DATABASE_URL='postgresql://me:hunter@127.0.0.1:1/m'",
        "postgresql:/me:hunter@127.0.0.1:1/m",
        "PG:password=hunter host=127.0.0.1",
        "http://me@srv:hun/ter@127.0.0.1:1/stac",
    ],
)
def test_no_verb_prints_one(hgs, verb, source):
    more = {"publish": ["www"], "serve": ["--port", "0", "--table", "t"]}.get(verb, [])
    result = hgs(verb, *more, source)
    assert result.exit_code != 0
    assert result.output.strip(), "It must say why it failed."
    assert not any(part in result.output for part in ("hunter", "hun/", "ter@"))


def test_init_writes_a_variable_for_each_password(mariadb, hgs, tmp_path, gateway, monkeypatch):
    database = mariadb.create("CREATE TABLE t (id int PRIMARY KEY)", "INSERT INTO t VALUES (1)")
    sources = []
    for user, password in ("a@srv", "hun@ter/1"), ("b@srv", "hun?ter"):
        mariadb.run(None, f"GRANT SELECT ON {database}.* TO '{user}'@'127.0.0.1' IDENTIFIED BY '{password}'")
        sources.append(f"mariadb://{user}:{password}@127.0.0.1:{mariadb.port}/{database}")
    assert "hun" not in hgs("init", *sources).output + (tmp_path / "hgs.toml").read_text()
    monkeypatch.setenv("HGS_PASSWORD", "hun@ter/1")
    monkeypatch.setenv("HGS_PASSWORD_2", "hun?ter")
    assert gateway(tmp_path / "hgs.toml").get("/search").ids == ["1", "1"]
