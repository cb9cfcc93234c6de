import pytest

from tests.service.growth import DESIGNED, FIRST_CODE, live


@pytest.mark.long
def test_an_array_grows_changes_its_code_and_shrinks_under_restic_and_sigkill(tmp_path):
    stages = [{"code": "rs-5-3"}, {"code": DESIGNED}, {"code": FIRST_CODE, "layout": "packed"}]
    live(tmp_path, stages, 8 << 20)
