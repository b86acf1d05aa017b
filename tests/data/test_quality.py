import numpy as np
import pytest

from aggbayes.data.notes import FINDINGS_A_CODE
from aggbayes.data.reading import read_loads
from tests.data.exports import codes


def ordinary(transformers=3, days=7, level=50):
    hours = np.arange(96) / 4
    shape = 1 + 0.5 * np.sin(hours / 24 * 2 * np.pi) + 3 * (hours == 1)  # with a tariff step
    return level * shape * np.random.default_rng(0).lognormal(0, 0.15, (transformers, days, 96))


@pytest.mark.parametrize(
    "code, slots, value, evidence",
    [
        ("outage", slice(40, 48), 0, "stays at 0 for 2 h from day 3 10:00"),
        ("stuck_meter", slice(40, 56), 42.5, "42.5 for 4 h from day 3 10:00"),
        ("spike", 40, 2000, "2000 at day 3 10:00"),
        ("spike", 40, -9999, "-9999 at day 3 10:00"),
    ],
)
def test_faults_are_named_and_kept(code, slots, value, evidence):
    cube = ordinary()
    cube[1, 2, slots] = value
    loads = read_loads(cube)
    (finding,) = (finding for finding in loads.findings if finding.severity == "warning")
    assert (finding.code, finding.transformer) == (code, "T2")
    assert evidence in finding.message
    np.testing.assert_array_equal(loads.whole().values, cube.reshape(-1, 96))


@pytest.mark.parametrize(
    "cube",
    [ordinary(), ordinary(level=4).round(), ordinary()[..., ::4].repeat(4, 2), ordinary() - 50],
    ids=["plain", "whole kilowatts", "repeated hours", "net of solar"],
)
def test_ordinary_loads_raise_no_warning(cube):
    assert codes(read_loads(cube)) <= {"negative_loads"}


def test_a_register_and_a_sparse_transformer():
    cube = ordinary()
    cube[0], cube[2, :, 30:] = cube[0].cumsum().reshape(7, 96), np.nan
    named = {f.code: f.transformer for f in read_loads(cube).findings if f.transformer}
    assert named == {"cumulative": "T1", "sparse": "T3"}


def test_many_faults_give_the_worst_and_a_count():
    cube = ordinary(100, 1)
    cube[:, 0, 10:14], cube[70, 0, 10:30] = 0, 0
    findings = read_loads(cube).findings
    assert (len(findings), findings[0].transformer) == (FINDINGS_A_CODE + 1, "T71")
    assert findings[-1].message.startswith("80 more")
