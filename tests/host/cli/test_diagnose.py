import json
from html.parser import HTMLParser

import pytest

from tests.support import EXAMPLES, command


def test_rates_and_saving_of_the_european_call():
    done = command("diagnose", EXAMPLES / "european_call.toml", "--bits", 12, "--json")
    found = json.loads(done.stdout)
    assert [found[rate] for rate in ("alpha", "beta", "gamma")] == pytest.approx(
        [1, 2, 1], abs=0.15
    )
    assert all(level["consistency"] < 1 for level in found["levels"])
    assert [level["bits"] for level in found["levels"]] == [12 << level for level in range(9)]
    assert 0 < found["levels"][0]["correction_variance"] < 0.1
    assert found["costs"][-1]["saving"] > 30


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    file, report = tmp_path / "<em>&amp;.toml", tmp_path / "report.html"
    text = (EXAMPLES / "european_call.toml").read_text() + "b = 1\n"
    file.write_text(text.replace('0)"', '0) * (0<b>0)"'))
    done = command("diagnose", file, "--report", report, "--samples", 500, "--rmse", 0.1)
    assert done.returncode == 0
    assert "kurtosis" in done.stdout
    page = Page(report.read_text("utf-8"))
    assert file.name in page.text
    assert "(0<b>0)" in page.text
    assert "svg" in page.tags
    assert not page.tags & {"em", "b", "script", "link", "img"}
    assert all(link.startswith("#") for link in page.links)
