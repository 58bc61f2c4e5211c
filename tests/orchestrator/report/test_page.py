import pytest

from ranloop.orchestrator.report.page import chart, element, page, paragraph, section, table
from tests.browser import browser_tab

pytestmark = pytest.mark.slow

AWKWARD = '</script><b id="made">a & $b</b><!--'


@pytest.fixture
def tab():
    with browser_tab() as tab:
        yield tab


def test_a_page_draws_offline_and_shows_a_users_words_as_they_are(tab, tmp_path):
    figure = {"data": [{"x": [1, 2, 3], "y": [1, 4, 9], "mode": "markers", "meta": AWKWARD}]}
    parts = [paragraph(AWKWARD), table([AWKWARD], [[AWKWARD]]), element("i", title=AWKWARD), chart(figure)]
    path = tmp_path / "page.html"
    path.write_text(page(AWKWARD, section(AWKWARD, *parts)), encoding="utf-8")
    requests = []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(path.as_uri())
    tab.wait_for_selector("body.drawn")

    assert requests == [path.as_uri()]
    assert tab.locator(".chart .point").count() == 3
    assert tab.evaluate("document.querySelector('.chart').data[0].meta") == AWKWARD
    assert [tab.title(), *tab.locator("main").locator("h1, h2, p, th, td").all_inner_texts()] == [AWKWARD] * 6
    assert tab.locator("i").get_attribute("title") == AWKWARD
    assert tab.locator("#made").count() == 0
