import pytest

from benchmarks.orchestration.kills import PHASES, Trial

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    prepared = Trial.prepare(tmp_path_factory.mktemp("kills"))
    assert len(prepared.after) > len(prepared.before) > 0
    return prepared


@pytest.mark.parametrize("phase", PHASES)
def test_a_killed_backfill_leaves_whole_hours_and_resumes(trial, phase):
    assert trial.round(PHASES.index(phase)) == {
        "killed": True,
        "whole hours only": True,
        "re-run equal": True,
    }
