import pytest

from config.errors import InputError
from config.loader import PAPER_SITE, load_site
from tests.controller.web.examples import site


def test_the_page_is_on_when_the_site_file_has_the_table(tmp_path):
    assert not load_site(PAPER_SITE).web.enabled
    web = site(tmp_path, web={}).web
    assert (web.enabled, web.host, web.port) == (True, "127.0.0.1", 8350)
    assert not site(tmp_path, web={"enabled": False}).web.enabled


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"web": {"host": "0.0.0.0"}}, "needs token_secret"),
        ({"web": {"host": "::"}}, "needs token_secret"),
        ({"web": {"host": ""}}, "must be an IP address"),
        ({"web": {"port": 70000}}, "65535"),
        ({"web": {"allowed_hosts": ["http://ems:8350"]}}, "no scheme or port"),
        ({"webhook": {}}, "either url or url_secret"),
        ({"webhook": {"url": "http://localhost/", "url_secret": "A"}}, "either url or url_secret"),
        ({"webhook": {"url": "file:///tmp/out"}}, "https://"),
    ],
)
def test_an_unsafe_or_unclear_table_is_refused(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        site(tmp_path, **tables)
