"""The page, in Chromium."""

import re
import shlex
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from hgs_gateway.cli.arguments import SAMPLE
from tests.client.sites import mock_site, reply
from tests.deployment.apache import apache
from tests.deployment.test_servers import run
from tests.support import fetch, free_port, program, serving

pytestmark = pytest.mark.xdist_group("deployment")
expect.set_options(timeout=30_000)

BOUNDS = {"lonmin", "latmin", "lonmax", "latmax"}


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    with mock_site() as partner:
        partner.pages["/s"] = (
            reply()
            + "\nURI: javascript:alert(1)\nName: <img src=x onerror=alert(1)>\nCoverage: 5 5 9 9\nPeriod: 99999\n"
        )
        (folder / "hgs.toml").write_text(f"""
            catalogues.sample.source = "{SAMPLE}"
            sites.Partner.search = "{partner.url}/s"
            sites.Gone.search = "{partner.url}/gone"
        """)
        with serving(folder) as server:
            yield server.url


@contextmanager
def visiting(browser, url, **options):
    """Open a page, and fail if it has an error or asks for anything from another origin."""
    with browser.new_context(**{"viewport": {"width": 1400, "height": 850}, **options}) as context:
        page = context.new_page()
        trouble = []

        def note_error(message):
            is_refused_search = "status of 40" in message.text  # No match is a 404, and a bad search a 400.
            if message.type == "error" and not is_refused_search:
                trouble.append(message.text)

        def note_foreign_request(request):
            if urlsplit(request.url).netloc not in (urlsplit(url).netloc, ""):
                trouble.append(request.url)

        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog))
        page.on("console", note_error)
        page.on("request", note_foreign_request)
        page.goto(url)
        yield page
        assert trouble == []


def follow(locator):
    """Click, and wait for the next page. A click alone returns while that may still be empty."""
    with locator.page.expect_navigation():
        locator.click()


def titles(page):
    return page.locator(".records h3").all_inner_texts()


def asked(page):
    return {name: values[0] for name, values in parse_qs(urlsplit(page.url).query).items()}


def test_a_box_drawn_across_the_meridian(browser, url):
    with visiting(browser, f"{url}/search?lonmin=170&lonmax=-170&latmin=-27&latmax=-7") as page:
        expect(page.locator("#map")).to_have_attribute("data-land", "drawn")
        page.get_by_role("button", name="Draw a box").click()
        area = page.locator("#map").bounding_box()
        x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
        with page.expect_navigation():
            page.mouse.move(x - 60, y - 60)
            page.mouse.down()
            page.mouse.move(x + 60, y + 60, steps=4)
            page.mouse.up()
        box = {name: float(value) for name, value in asked(page).items()}
        assert box.keys() == BOUNDS
        assert 175 < box["lonmin"] < 180
        assert -180 < box["lonmax"] < -175
        assert sum("Fiji" in title for title in titles(page)) == 3
        _, curl_address = shlex.split(page.locator("#curl").text_content())
        assert fetch(curl_address).names == titles(page)
        table = fetch(page.get_by_text("CSV", exact=True).get_attribute("href")).text
        assert table.count("Taveuni") == 6  # As the name and as the title of each.


def test_the_list_and_the_footprints_highlight_each_other(browser, url):
    with visiting(browser, f"{url}/search?text=etna&text=danube&date_after=2024-01-01") as page:
        rows = page.locator(".records > li")
        rows.nth(1).hover()
        expect(page.locator("path.picked")).to_have_count(3)
        shape = max(
            (p.bounding_box() for p in page.locator("path.picked").all()),
            key=lambda b: b["width"] if b else 0,
        )
        rows.nth(0).hover()
        page.mouse.move(shape["x"] + shape["width"] / 2, shape["y"] + shape["height"] / 2)
        expect(rows.nth(1)).to_have_class("picked")
        expect(rows.nth(0)).not_to_have_class("picked")


def test_by_keyboard_alone(browser, url):
    with visiting(browser, url) as page:
        while page.evaluate("document.activeElement.name") != "words":
            page.keyboard.press("Tab")
        page.keyboard.type("uluru")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert asked(page) == {"words": "uluru"}
        page.locator("#use-view").focus()
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert float(asked(page)["lonmin"]) < 131 < float(asked(page)["lonmax"])
        while not page.evaluate("document.activeElement.matches('.records a')"):
            page.keyboard.press("Tab")
        expect(page.locator(".records > li").first).to_have_class("picked")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        expect(page.locator("h1")).to_contain_text("Uluru")
        expect(page.locator("#map path.footprint")).to_have_count(3)


def test_as_a_plain_form_with_paging_and_errors(browser, url):
    with visiting(browser, url, java_script_enabled=False) as page:
        first = titles(page)
        follow(page.get_by_role("link", name="Next"))
        second = titles(page)
        assert first + second == fetch(f"{url}/search?limit=60").names
        follow(page.get_by_role("link", name="Next"))
        follow(page.get_by_role("link", name="Previous"))
        assert titles(page) == second
        follow(page.get_by_role("link", name="Show counts"))
        expect(page.locator("#total")).to_contain_text("400 records")
        page.get_by_label("radar-1").check()
        page.get_by_label("To", exact=True).fill("2021-12-31")
        follow(page.get_by_role("button", name="Search"))
        assert titles(page) == ["Arctic sea ice mosaic, September 2021"]
        page.get_by_text("Area in degrees").click()
        page.get_by_label("South").fill("95")
        follow(page.get_by_role("button", name="Search"))
        expect(page.get_by_role("alert")).to_contain_text("South is '95'")
        expect(page.get_by_label("To", exact=True)).to_have_value("2021-12-31")
        expect(page.get_by_role("checkbox", name="radar-1")).to_be_checked()
        expect(page.locator(".chart")).to_be_hidden()


def test_the_timeline_the_menus_and_a_polygon_narrow_it_accessibly(browser, url):
    with visiting(browser, url) as page:

        def drawn(selector):
            page.wait_for_selector("main[data-overview]")
            return page.locator(selector).bounding_box()

        area = drawn("#timeline svg")
        with page.expect_navigation():
            page.mouse.move(area["x"] + area["width"] * 0.5, area["y"] + 20)
            page.mouse.down()
            page.mouse.move(area["x"] + area["width"] * 0.9, area["y"] + 20)
            page.mouse.up()
        assert "2022" < asked(page)["date_after"] < asked(page)["date_before"] < "2025"
        drawn("#map")
        count = page.locator("label", has_text="optical-1").locator(".n").inner_text()
        follow(page.get_by_label("optical-1"))
        area = drawn("#map")
        expect(page.locator("#total b")).to_have_text(count)
        expect(page.get_by_label("optical-2")).to_be_visible()
        assert [v["id"] for v in Axe().run(page).response["violations"]] == []
        page.get_by_role("button", name="Draw a polygon").click()
        with page.expect_navigation():
            for x, y in (0.2, 0.4), (0.7, 0.4), (0.5, 0.6), (0.2, 0.4):
                page.mouse.click(area["x"] + area["width"] * x, area["y"] + area["height"] * y)
        follow(page.get_by_label("Remove Platform: optical-1"))
        assert asked(page).keys() == {"date_after", "date_before", "intersects"}


def test_a_slider_sets_a_limit(browser, url):
    with visiting(browser, url) as page:
        page.wait_for_selector("main[data-overview]")
        handle = page.get_by_label("Cloud cover (%): upper limit")
        handle.scroll_into_view_if_needed()
        track = handle.bounding_box()
        right, y = track["x"] + track["width"], track["y"] + track["height"] / 2
        with page.expect_navigation():
            page.mouse.move(right - 6, y)
            page.mouse.down()
            page.mouse.move(right - 0.8 * track["width"], y, steps=4)
            page.mouse.up()
        ((name, most),) = asked(page).items()
        assert name == "max.cloud cover"
        assert 10 < float(most) < 30
        assert titles(page) == fetch(f"{url}/search?limit=30&filter=cloud_cover<={most}").names


def test_an_area_from_a_file(browser, url):
    ring = [[14, 37], [16, 37], [15, 39], [14, 37]]
    points = " ".join(f"{x},{y},0" for x, y in ring)
    with visiting(browser, url) as page:
        for text in (
            f'{{"type": "Feature", "geometry": {{"type": "Polygon", "coordinates": [{ring}]}}}}',
            f"<kml><Polygon><coordinates>{points}</coordinates></Polygon></kml>",
            f"POLYGON (({'14 37, ' * 2000}16 37, 15 39, 14 37))",
        ):
            page.goto(url)
            file = {"name": "area", "mimeType": "text/plain", "buffer": text.encode()}
            with page.expect_navigation():
                page.locator("#area-file").set_input_files(file)
            assert [title[:4] for title in titles(page)] == ["Etna", "Etna", "Etna", "Glob"]
        expect(page.locator("#hint")).to_contain_text("simplified")


def test_on_a_phone(browser, url):
    with visiting(browser, url, viewport={"width": 360, "height": 700}, has_touch=True, is_mobile=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.get_by_role("button", name="Draw a box").tap()
        touch = page.context.new_cdp_session(page)
        with page.expect_navigation():
            for kind, points in (
                ("Start", [(100, 220)]),
                ("Move", [(180, 250)]),
                ("Move", [(260, 300)]),
                ("End", []),
            ):
                touch.send(
                    "Input.dispatchTouchEvent",
                    {"type": f"touch{kind}", "touchPoints": [{"x": x, "y": y} for x, y in points]},
                )
        assert asked(page).keys() == BOUNDS
        expect(page.locator("#results h2")).to_be_in_viewport()


def test_other_sites_with_their_status(browser, url):
    with visiting(browser, url) as page:
        page.get_by_label("Search other sites too").check()
        follow(page.get_by_role("button", name="Search"))
        expect(page.locator(".outcomes li")).to_have_text(["HGS gateway: answered", "Partner: answered", "Gone: error"])
        assert titles(page)[0] == "<img src=x onerror=alert(1)>"
        assert page.locator(".records > li").first.locator("a").count() == 0


def test_tiles_are_used_if_the_operator_names_some(browser, tmp_path):
    with mock_site() as tiles:
        (tmp_path / "hgs.toml").write_text(f"""
            site.tiles = "{tiles.url}/{{z}}/{{x}}/{{y}}.png"
            site.tiles_credit = "<b>Ours"
            catalogues.s.source = "{SAMPLE}"
        """)
        with serving(tmp_path) as server, browser.new_page() as page:
            page.goto(server.url, wait_until="networkidle")
            expect(page.locator(".leaflet-control-attribution")).to_contain_text("<b>Ours")
        assert re.search(r"/\d+/\d+/\d+\.png", str(tiles.asked))


def test_under_cgi_and_a_prefix(browser, installed, public_folder):
    folder, port = public_folder / "page", free_port()
    folder.mkdir()
    base = f"http://127.0.0.1:{port}/eo"
    run(folder, installed / "bin/hgs", "init", "--demo")
    lines = run(folder, installed / "bin/hgs", "publish", "www", "--url", base).stdout
    with (
        apache(folder, port, lines[lines.index("ScriptAlias") :], "cgi"),
        visiting(browser, f"{base}/hgs.txt") as page,
    ):
        follow(page.locator("a.site"))
        expect(page.locator("#map")).to_have_attribute("data-land", "drawn")
        page.get_by_label("Words").fill("etna")
        follow(page.get_by_role("button", name="Search"))
        follow(page.locator(".records a").first)
        expect(page.locator("h1")).to_contain_text("Etna")
        assert page.url.startswith(f"{base}/cgi-bin/hgs.cgi/record/")
