from contextlib import ExitStack

import pytest

from tests.controller.runtime.story import Story


@pytest.fixture
def story(tmp_path_factory):
    """Start a plant and its daemon. Unless `breaks` says so, the plant must count no breach."""
    with ExitStack() as stack:
        made = []

        def begin(*units, boot=True, breaks=(), **options):
            site = Story(tmp_path_factory.mktemp("site"), *units, **options)
            stack.enter_context(site.plant)
            stack.callback(site.kill)
            if boot:
                site.boot(rested=True)
            made.append((site, list(breaks)))
            return site

        yield begin
        for site, breaks in made:
            assert [violation.kind for violation in site.plant.violations] == breaks
