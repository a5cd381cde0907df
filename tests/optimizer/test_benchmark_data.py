"""How the benchmarks find the public Synchro files."""

import pytest

from benchmarks.data import needs_utdf, utdf_file


@pytest.mark.parametrize("place", ["tempe.csv", "datasets/data_Tempe_network/UTDF.csv"])
def test_a_benchmark_is_skipped_until_its_file_is_in_the_folder(place, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("UTDF", str(tmp_path))
    read = []
    benchmark = needs_utdf("tempe")(lambda: read.append(utdf_file("tempe")))
    benchmark()
    assert read == []
    assert 'tempe.csv: "datasets/data_Tempe_network/UTDF.csv" at commit' in capsys.readouterr().out
    (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / place).touch()
    benchmark()
    assert read == [tmp_path / place]
