"""When the band narrows slowly, runs are drawn at random so that they measure Pf as well."""

from collections import Counter

from alsys_dask import tuning
from alsys_dask.estimation.margin import Margin
from alsys_dask.learning.goal import Review
from alsys_dask.learning.state import State
from alsys_dask.results import Proposal


def correction_runs(state: State, review: Review, slots: int) -> list[Proposal]:
    """Return correction runs, or none while the learning function would do better."""
    log, (least, per_input) = state.log, tuning.CORRECT_AFTER
    made = Counter(run.simulator for run in [*log.runs, *log.pending] if run.purpose != "initial")
    if (
        not review.measurable
        or "corrections" in tuning.WITHOUT
        or not any(
            made[name] >= least + per_input * len(source.columns)
            for name, source in log.sources.items()
        )
    ):
        return []
    margin = Margin.of(state.assess(), rng := log.rng("correct"))
    pairs = zip(margin.scatters, margin.pfs, strict=True)
    if not margin.chances.any() or any(
        scatter >= tuning.CORRECT_BELOW * pf for scatter, pf in pairs
    ):
        return []
    count = len(log.runs) // tuning.RUNS_PER_CORRECTION
    measured = state.measured(state.assess().estimates)
    if needs := [m.worth * ((m.width / state.tolerance) ** 2 - 1) for m in measured if m]:
        count = int(min(count, max(max(needs) / 2, count / 3)))
    step = max(run.number for run in [*log.runs, *log.pending])
    proposals = []
    for place, trial in enumerate(margin.draw(max(slots, count), rng)):
        notes = {**trial.notes, "trial": [step, place], "question": state.fitter.question}
        z = state.space.scores(trial.u[None])[0]
        proposals += [
            Proposal(s, z[log.sources[s].columns], "correct", notes) for s in trial.simulators
        ]
    return proposals
