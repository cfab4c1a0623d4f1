import pytest

import safectl_lite as sl
from safectl_lite.ui.work import Cancelled, Work


def test_cancelled_work_stops_inside_a_tuning(model):
    work = Work()

    def task(announce):
        announce("Tuning")
        assert work.stages == {"ticket": "Tuning"}
        work.cancel("ticket")
        return sl.tune(model, kp=0.1, ki=0.02)

    work.open("ticket")
    with pytest.raises(Cancelled):
        work.run("ticket", task)
