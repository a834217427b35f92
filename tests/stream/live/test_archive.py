"""Which rows of a replayed journal the store has already."""

from contextlib import closing

import pytest

from rampwatch.stream.live.archive import Archive
from tests.support.sites import synthetic_site


@pytest.mark.parametrize(
    ("marks", "has"),
    [({}, [False, False]), ({"ticks": 0, "entry": 1}, [True, False]), ({"ticks": 5}, [True, True])],
    ids=["empty", "before the first tick closed", "first release"],
)
def test_rows_count_as_stored_only_up_to_the_stores_mark(tmp_path, marks, has):
    config = synthetic_site(1, site={"state_dir": tmp_path})
    with closing(Archive(config)) as archive:
        archive.add([], **marks)
        archive.flush()
    with closing(Archive(config)) as archive:
        assert [archive.has_rows(entry, ticks=0) for entry in (1, 2)] == has
