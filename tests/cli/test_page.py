import json
from html.parser import HTMLParser
from pathlib import Path

from sso_tune import Tuner, recommend

MARKUP = '<img src="x" onerror=alert(1)>$\\bad$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_of_a_run_in_progress_stands_alone_and_keeps_text_as_text(cli):
    space = {MARKUP: {"low": 0, "high": 1}, "kind": ["plain", MARKUP]}
    Path("tune.yaml").write_text(json.dumps({"space": space, "seed": 0}))
    tuner = Tuner.from_file("tune.yaml")

    def loss(params):
        return params[MARKUP] + (params["kind"] == "plain")

    tuner.optimize(loss, 20)
    tuner.confirm(loss, against={MARKUP: 1, "kind": "plain"}, repeats=3)
    tuner.ask(2)
    page = Page(cli("show", "--format", "html").out)
    assert page.tags.count("img") == 2
    assert all(link.startswith("data:") for link in page.links)
    for text in (MARKUP, "Still open: 2 trials", "Confirmation", "The best trials"):
        assert text in page.text


def test_a_run_without_results_has_a_page_too(cli):
    assert "img" not in Page(cli("show", "--format", "html").out).tags


def test_the_recommended_trial_is_that_of_recommend(cli):
    tuner = Tuner.from_file("tune.yaml")
    tuner.optimize(lambda params: params["x"] ** 2, 12)
    [shown], pick = cli("show", "--recommended", "--format", "json").objects, recommend(tuner)
    assert (shown["params"], shown["value"]) == (pick.params, pick.value)
