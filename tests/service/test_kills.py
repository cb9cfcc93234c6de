from tests.service.kills import survive_kills


def test_sigkill_under_writers_loses_nothing(tmp_path):
    assert survive_kills(tmp_path / "data", rounds=3) >= 60
