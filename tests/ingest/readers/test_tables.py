"""Headers, rows that are not records, aligned columns, and text that is no table."""

import pytest

from hgs_gateway.errors import ConfigError, SourceError

HEADER = "site,lon,lat,day,size\n"
BODY = "s1,10.5,40.5,2020-01-01,5\ns2,11.5,41.5,2020-01-02,6\ns3,12.5,42.5,2020-01-03,7\n"
NAMES = ["site", "lon", "lat", "day", "size"]


@pytest.mark.parametrize(
    ("above", "below", "said"),
    [
        ("Sites,Version=2,Made=May,by us\n", "", "above the header"),
        ("Sites,Version 2,May 2020,by us,final\n", "", "above the header"),
        ("Survey 1,made by us,version 1,final,checked\n", "", "above the header"),
        ("Sites,of,the,north,and,the,east\n", "", "above the header"),
        ("Made,2020-05-05,May,us\nScale,big,small,none\n", "", "above the header"),
        ("Site,Alder,of,the,north\nHeight,1.5,m,,\n\n", "", "above the header"),
        ("", "5s,16n,16n,10d,4n\n", "row of units"),
        (",Position,,Other,\n", "", "above the header"),
        ("", ",degrees_east,degrees_north,UTC,1\n", "row of units"),
        ("", "Einheit,Grad,Grad,JJJJ-MM-TT,MB\n", "row of units"),
        ("", ",degrés,degrés,,Mo\n", "row of units"),
        ("", ",градусы,градусы,,\n", "row of units"),
        ("", ",度,度,年月日,\n", "row of units"),
        ("", ",,,,(kg m-2)\n", "row of units"),
        ("", "站点,经度,纬度,日期,大小\n,°,°,,km2\n", "row of more names"),
    ],
)
def test_rows_around_the_header(read, above, below, said):
    got = read(above + HEADER + below + BODY)
    assert (list(got.rows[0]), [row["site"] for row in got.rows]) == (NAMES, ["s1", "s2", "s3"])
    assert said in got.said
    assert "set `header_row" in got.said


@pytest.mark.parametrize(
    "row",
    ["s0,,,,", "s0,east,north,soon,", "Alder,unknown,unknown,unknown,", "Total,2.2,48.9,2020-01-01,5", "Sumatra,,,,5"],
)
@pytest.mark.parametrize("is_first", [True, False])
def test_odd_records_are_kept(read, row, is_first):
    got = read(HEADER + (f"{row}\n{BODY}" if is_first else f"{BODY}{row}\n"))
    assert len(got.rows) == 4
    assert "not a record" not in got.said


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Scene,First,,Last,\n,Lon,Lat,Lon,Lat", "Scene|First Lon|First Lat|Last Lon|Last Lat"),
        (",First,,Last,\nScene,Lon,Lat,Lon,Lat", "Scene|First Lon|First Lat|Last Lon|Last Lat"),
        ("Scene,First,First,Last,Last\n,Lon,Lat,Lon,Lat", "Scene|First Lon|First Lat|Last Lon|Last Lat"),
        (
            "Our list\nScene,Corner,,,\n,A,,B,\n,Lon,Lat,Lon,Lat",
            "Scene|Corner A Lon|Corner A Lat|Corner B Lon|Corner B Lat",
        ),
        (",A,A,B,B\n,Lon,Lat,Lon,Lat\nScene,,,,", "Scene|A Lon|A Lat|B Lon|B Lat"),
        ("Scene,Centre,,Cloud,Sun\n,Lon,Lat,,", "Scene|Centre Lon|Centre Lat|Cloud|Sun"),
    ],
)
def test_merged_headers(read, header, names):
    got = read(f"{header}\ns1,10,40,11,41\ns2,12,42,13,43\ns3,14,44,15,45\n")
    assert ("|".join(got.rows[0]), len(got.rows)) == (names, 3)
    assert "several rows that name the columns" in got.said


def test_settings_may_name_a_column_by_one_row_of_the_header(read):
    text = ",First,,Last,\nScene,Lon,Lat,Lon,Lat\ns1,10,40,11,41\ns2,12,42,13,43\n"
    got = read(text, 'fields = {longitude = "Lon 4", latitude = "Lat 5"}')
    assert got.boxes == [[(11, 41, 11, 41)], [(13, 43, 13, 43)]]


@pytest.mark.parametrize(
    "label",
    [
        "Total",
        "TOTAL:",
        "Grand total",
        "Total général",
        "Summe",
        "Insgesamt",
        "Suma",
        "Soma",
        "Totale",
        "Totaal",
        "Итого",
        "合 计",
        "総計",
    ],
)
def test_totals_are_set_aside(read, label):
    got = read(f"{HEADER}{BODY}{label},,,,18\n{BODY}Source: the archive\n")
    assert [row["site"] for row in got.rows] == ["s1", "s2", "s3"] * 2
    assert f"set `keep_totals = true`\n  row 5: '{label}, 18'" in got.said
    assert "a footnote" in got.said


@pytest.mark.parametrize(
    "row",
    [
        "Total,all sites,,,18",
        "Sum of May,3 sites,,,18",
        "Total,34.5,124.5,,18",
        "Total,34.5,124.5,3,18",
        ",,,Total,18",
    ],
)
def test_totals_are_known_by_their_sums_and_in_any_column(read, row):
    got = read(f"{HEADER},-,-,,-\n{BODY}{row}\n")
    assert [row["site"] for row in got.rows] == ["s1", "s2", "s3"]


@pytest.mark.parametrize("row", ["Total,2.2,48.9,,5", ",,,,18", "North total,2 sites,,,11", "South,,,,"])
def test_what_only_may_be_totals_is_kept_and_reported(read, row):
    got = read(f"{HEADER}{BODY}{row}\n")
    assert len(got.rows) == 4
    assert "may be a row of totals" in got.said
    got = read(f"{HEADER}{BODY}{row}\n", "keep_totals = false")
    assert len(got.rows) == 3
    assert "it is left out" in got.said


def test_totals_and_footnotes_can_be_kept(read):
    got = read(f"{HEADER}{BODY}Total,,,,18\nSource: us,,,,\n", "keep_totals = true")
    assert ([row["site"] for row in got.rows[3:]], got.said) == (["Total", "Source: us"], "")


@pytest.mark.parametrize(
    ("text", "setting", "names", "count"),
    [
        ("a,b,c,d,e\n" + HEADER + BODY, "2", NAMES, 3),
        ("x;y;z\n" * 300 + HEADER + ",deg,deg,,\n" + BODY, "301", NAMES, 3),
        (HEADER + ",deg,deg,,\n" + BODY, "[1]", NAMES, 4),
        (HEADER + "a,b,c,d,e\n" + BODY, "[1, 2]", NAMES, 3),
        (BODY, "0", [f"column {n}" for n in range(1, 6)], 3),
        ("a 1.5 2.5\nb 3.5 4.5\n", "0", ["column 1", "column 2", "column 3"], 2),
        ("What we hold.\nMaps.\n", "1", ["What we hold."], 1),
    ],
)
def test_the_header_can_be_set(read, text, setting, names, count):
    got = read(text, f"header_row = {setting}")
    assert (list(got.rows[0]), len(got.rows)) == (names, count)


def test_a_header_that_is_like_a_record_is_reported(read):
    assert "set `header_row = 0`" in read("s1,Alder,10,20\ns2,Birch,11,21\ns3,Cedar,12,22\n").said


def test_wrong_header_rows(read):
    with pytest.raises(SourceError, match="it has no row 9"):
        read(HEADER + BODY, "header_row = 9")
    for wrong in "-1", "[1, 3]", "[]":
        with pytest.raises(ConfigError, match="header_row: expected"):
            read(HEADER + BODY, f"header_row = {wrong}")


WITH_A_TITLE_AND_A_RULE = """\
Our sites, 2020

id name            lon  lat
-- ------------ ------ ----
s1 Alder          10.5 40.5
s2 Cedar, Upper -110.5 -4.5
"""
WITH_A_GAP = """\
id  name          size  lon     lat
s1  Alder               10,5    40,5
s2  Cedar, Upper  3     -110,5  -4,5
"""
AS_PSQL_PRINTS_IT = """\
 name         | lon    | lat
--------------+--------+-----
 Alder        | 10.5   | 40.5
 Cedar, Upper | -110.5 | -4.5
(2 rows)
"""


@pytest.mark.parametrize(
    "text",
    [
        "id lon lat name\ns1 10.5 40.5 Alder\ns2 -110.5 -4.5 Cedar, Upper\n",
        "id  name          lon     lat\ns1  Alder         10.5    40.5\ns2  Cedar, Upper  -110.5  -4.5\n",
        WITH_A_TITLE_AND_A_RULE,
        '# Made by us\n# id name lon lat\ns1 Alder 10.5 40.5\ns2 "Cedar, Upper" -110.5 -4.5\n',
        WITH_A_GAP,
        "id name day lon lat\ns1 Alder 2020-01-01 10:00 10.5 40.5\ns2 Cedar, Upper 2020-01-01 11:00 -110.5 -4.5\n",
        "           name    lon   lat\n0         Alder   10.5  40.5\n1  Cedar, Upper -110.5  -4.5\n",
        AS_PSQL_PRINTS_IT,
    ],
    ids=range(8),
)
def test_aligned_columns(read, text):
    got = read(text)
    assert [record.title for record in got.records] == ["Alder", "Cedar, Upper"]
    assert got.boxes == [[(10.5, 40.5, 10.5, 40.5)], [(-110.5, -4.5, -110.5, -4.5)]]


@pytest.mark.parametrize(
    "text",
    [
        "These are our holdings.\nAsk us about them.\n",
        "Holdings\n\nWe have maps, photographs and scenes.\nMost are old, and some are new.\n",
        "Dear reader, here is what we hold of the north.\nMaps, mostly.\nAsk us, please.\n",
        "name = Alder\nlat = 10.5\nlon = 20.5\n",
        "name: Alder\nlat: 10.5\nlon: 20.5\n",
        "[scene]\nname=Alder\nlat=10.5\n",
        "GROUP = FILE_HEADER\n  BANDS = (1, 2, 3)\n  LINES = 5\nEND_GROUP = FILE_HEADER\n",
        "import os\n\ndef f(a, b):\n    return g(a, b)\n",
        "这是我们的馆藏。\n欢迎咨询。\n",
    ],
    ids=range(9),
)
def test_text_that_is_no_table(read, text):
    with pytest.raises(SourceError, match="the text is not a table"):
        read(text)


@pytest.mark.parametrize(
    "text",
    ["title\nA map of the north\nA map of the south\n", "name, kind\nAlder, tree\nReed, grass\n", "a,b,c\nx\nx,y\n"],
)
def test_tables_of_words_are_still_tables(read, text):
    assert len(read(text).rows) == 2


def test_among_other_files_such_text_is_no_fault(read, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "README.txt").write_text("These are our holdings.\n")
    with pytest.raises(SourceError, match=r"README\.txt: text that is not a table"):
        read(folder)
    (folder / "a.csv").write_text(HEADER + BODY)
    assert read(folder).said == "note: text that is not a table is left out\n  README.txt"


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_leaves_a_file_utf_8(read, start):
    got = read(start + "id,title\n1,Forêt\n".encode() + b"2,caf\xe9\n")
    assert [record.title for record in got.records] == ["Forêt", "café"]
    assert "UTF-8 with stray bytes" in got.said
    assert "2,café" in got.said


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        *(("gbk", title) for title in ("北京", "上海", "青海湖", "黄河三角洲", "高分一号影像", "乌鲁木齐")),
        *(("cp949", title) for title in ("서울", "부산", "제주도", "한강 위성 영상")),
        ("cp932", "東京の写真"),
        ("cp950", "台灣航空照片"),
        ("cp1251", "Озеро Байкал"),
        ("cp1251", "Река Москва"),
        *(("cp1252", title) for title in ("São João", "AÇÃO", "Größe 5°", "l’été «à» Noël", "5°±1°")),
    ],
)
def test_short_texts_in_code_pages(read, encoding, title):
    assert read(f"id,title\n1,{title}\n".encode(encoding)).rows[0]["title"] == title


@pytest.mark.parametrize(
    ("head", "line", "more"),
    [
        (b"Sites,v=2,by us\nid,lon,lat,title\n,deg,deg,\n", "s{},1.5,2.5,x\n", b"Total,,,9\nt,1,2,caf\xe9\n"),
        (b"id,lon,lat,title\nr,1,2,caf\xe9\n", "s{},1.5,2.5,x\n", "t,1,2,Forêt été\n".encode()),
        (b"id    lon  lat  title\n", "s{:<4} 1.5  2.5  x\n", b"t     1    2    two words\n"),
    ],
    ids=range(3),
)
def test_appending_gives_what_a_whole_build_gives(hgs, tmp_path, head, line, more):
    path = tmp_path / "c.txt"
    path.write_bytes(head + "".join(map(line.format, range(1100))).encode())
    hgs("index", "c.txt")
    path.write_bytes(path.read_bytes() + more)

    def index_and_search(*flags):
        lines = hgs("index", "c.txt", *flags).output.splitlines()
        said = [line for line in lines if not line.startswith(("  Updated", "  Built"))]
        return said, sorted(hgs("search", "c.txt", "--limit", 2000).output.splitlines())

    said, found = index_and_search()
    assert (said, found) == index_and_search("--force")
    assert len(found) > 1100


def test_a_changed_setting_rebuilds(hgs, tmp_path):
    (tmp_path / "c.csv").write_text(HEADER + ",deg,deg,,\n" + BODY + "Total,,,,18\n")
    for setting, count in ("keep_totals = true", 4), ("", 3), ("header_row = [1]", 4):
        (tmp_path / "hgs.toml").write_text(f'[catalogues.c]\nsource = "c.csv"\n{setting}')
        assert f"{count} records" in hgs("index").output
