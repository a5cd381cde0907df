import os
from contextlib import closing

from greenband.control.journal import Journal, read_entries


def test_the_journal_stops_growing_and_keeps_the_newest_entries_and_all_that_it_remembers(tmp_path):
    with closing(Journal(tmp_path, 1, lambda: 0)) as journal:
        journal.record([], {"plan": [1, 2]})
        for _ in range(60):
            journal.record([("read", "A", "x", os.urandom(2000).hex()) for _ in range(40)], {})
        assert journal.recall("plan") == {"plan": [1, 2]}
    entries = read_entries(tmp_path, limit=10**6)
    assert [entry.id for entry in entries] == list(range(2401 - len(entries), 2401))
    assert len(entries) > 150
    assert (tmp_path / "journal.sqlite").stat().st_size < 1.3e6


def test_names_are_data_to_a_query(tmp_path):
    name = "'; DROP TABLE entry; --"
    with closing(Journal(tmp_path, 1, lambda: 0)) as journal:
        journal.record([("event", name, "x", None), ("event", "other", "y", None)], {})
    assert [entry.text for entry in read_entries(tmp_path, limit=9, subject=name)] == ["x"]
