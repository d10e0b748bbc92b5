"""The status page of a real daemon, as Chromium understands it."""

from html.parser import HTMLParser
from urllib.parse import urlencode

from tests.integration.monitoring.showcase import chromium
from tests.support.builders import job, node
from tests.support.processes import wait_for

MARKUP = [
    "<script>document.title='ran'</script>",
    '"><img src=x onerror=document.title=1>',
    "</svg></td><h1>big</h1>&amp;",
]


class Document(HTMLParser):
    def __init__(self, daemon, **query):
        super().__init__()
        self.tags, self.texts, self.rows = [], [], []
        html, log = chromium(f"http://{daemon.metrics_address}/?{urlencode(query)}")
        assert "CONSOLE" not in log, log  # where it reports what the page's policy has blocked
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.texts.append(data)
        if self.rows and self.lasttag in ("td", "span"):
            self.rows[-1].append(data)

    def having(self, tag):
        return [attributes for name, attributes in self.tags if name == tag]


def test_it_shows_use_reasons_expected_finishes_and_the_plan(start_daemon, connect):
    daemon = start_daemon()
    assert "No cluster is attached." in Document(daemon).texts
    jobs = job("first", cpu=3, duration=36_000), job("second", cpu=3, duration=72_000), job("huge", cpu=99)
    connect(daemon).attach(node(), *jobs)
    wait_for(lambda: daemon.metric("tausched_plans_total"))
    page = Document(daemon)
    assert {"3 of 4", "75%", "interval-lp"} <= set(page.texts)
    rows = {row[1]: row[4:] for row in page.rows[1:]}
    assert rows["first"] == ["1", "0", "10 h", "running"]
    assert rows["second"] == [
        "0",
        "1",
        "30 h",
        "room",
        "stage 's', task 't' waits for room: cpu on 1 of 1 nodes",
    ]
    assert rows["huge"][2:4] == ["-", "no node"]
    bars = {bar["class"]: bar for bar in page.having("rect")}
    spans = [
        [round(float(bars[kind][side][:-1])) for side in ("x", "width")] for kind in ("running", "planned")
    ]
    assert spans == [[0, 33], [33, 67]]


def test_names_with_markup_stay_text_and_nothing_is_fetched(daemon, connect):
    jobs = [job(name, queue=name.replace("/", ""), demand={name: 1}) for name in MARKUP]
    host = node(cpu=2, capacity=dict.fromkeys(MARKUP, 1))
    stream = connect(daemon)
    stream.attach(host, *jobs, job("\u202eexe.txt"), cluster=MARKUP[1], adapter=MARKUP[0])
    stream.decisions()
    page = Document(daemon, cluster=MARKUP[1])
    assert {row[1] for row in page.rows[1:]} == {*MARKUP, r"\u202eexe.txt"}
    assert f"{MARKUP[1]} · tausched" in page.texts
    assert (page.having("script"), page.having("img"), len(page.having("h1"))) == ([], [], 1)
    links = [value for _, tag in page.tags for name, value in tag.items() if name in ("href", "src")]
    assert all(link.startswith(("?cluster=", "metrics", "data:")) for link in links)
    assert not Document(daemon, cluster=MARKUP[0]).having("script")
