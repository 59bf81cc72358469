"""TLS and proxies, on loopback."""

import ssl
import subprocess

import pytest

from hgs_gateway.client import search
from tests.client.sites import mock_site, reply
from tests.support import free_port, program


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for name in "http_proxy", "https_proxy", "no_proxy":
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


def test_a_certificate_must_be_trusted_and_for_the_host(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subprocess.run(
        [program("openssl", "openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key,
         "-out", certificate, "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"],
        check=True, capture_output=True,
    )  # fmt: skip
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with mock_site(context) as site:
        site.pages["/search"] = reply("a")
        url = f"https://127.0.0.1:{site.server_port}/search"
        assert "certificate verify failed" in search(url).outcomes[0].detail
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert [result.name for result in search(url)] == ["a"]
        assert "mismatch" in search(url.replace("127.0.0.1", "localhost")).outcomes[0].detail


def test_a_proxy_is_used_with_its_password(monkeypatch):
    url = f"http://127.0.0.1:{free_port()}/search"
    with mock_site() as proxy:
        proxy.pages[url] = reply("a")
        monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//ann:pass@"))
        assert [result.name for result in search(url)] == ["a"]
        assert proxy.asked[0][1]["Proxy-Authorization"] == "Basic YW5uOnBhc3M="
