"""The SVAR and the audit go on from their checkpoints, as the other samplers do."""

import known_svar
import pytest

from epimodels import InputError, audit, macro


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("step-*.npz")}


def assert_resumes(run, folder):
    """Lose the latest step, as a kill would."""
    whole = run(None)
    run(folder)
    before = stamps(folder)
    (folder / (lost := max(before, key=before.get))).unlink()
    assert run(folder).data.identical(whole.data)
    after = stamps(folder)
    assert [name for name in after if after[name] != before[name]] == [lost]
    assert len(after) > 1


@pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
@pytest.mark.parametrize("errors", ["normal", pytest.param("student-t", marks=pytest.mark.slow)])
def test_svar(errors, tmp_path):
    def run(checkpoint, lags=known_svar.LAGS):
        options = {"restrictions": known_svar.RESTRICTIONS, "errors": errors, "lags": lags}
        return macro.svar(known_svar.simulate(), checkpoint=checkpoint, **known_svar.BASE | options)

    assert_resumes(run, tmp_path)
    with pytest.raises(InputError, match="lags"):
        run(tmp_path, lags=known_svar.LAGS + 1)


def test_audit(tmp_path):
    def run(checkpoint, estimators=("did:log", "did:growth")):
        return audit.run(audit.preset(), estimators, replications=3, checkpoint=checkpoint)

    assert_resumes(run, tmp_path)
    with pytest.raises(InputError, match="estimators"):
        run(tmp_path, ["did:growth", "did:log"])
