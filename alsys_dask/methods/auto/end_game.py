"""When the band narrows slowly, runs are drawn at random so that they measure Pf as well."""

from collections import Counter

from alsys_dask import tuning
from alsys_dask.estimation.margin import Margin
from alsys_dask.learning.goal import Review
from alsys_dask.learning.state import State
from alsys_dask.metamodel.costs import costs
from alsys_dask.results import Proposal


def enough_are_out(state: State) -> bool:
    """Whether the pending correction runs are likely to finish the study by themselves."""
    out = sum(run.purpose == "correct" for run in state.log.pending)
    needs = _needs(state)
    return (
        len(needs) == len(state.problem.events) and out > tuning.SPARE_CORRECTIONS * max(needs) > 0
    )


def _needs(state: State) -> list[float]:
    """For each event that corrections have measured, the further trials that it needs."""
    measured = filter(None, state.measured(state.assess().estimates))
    return [m.worth * ((m.width / state.tolerance) ** 2 - 1) for m in measured]


def corrections_are_due(state: State, review: Review) -> bool:
    """Whether the learning function has had its turn."""
    log, (least, per_input), price = state.log, tuning.CORRECT_AFTER, costs(state.log)
    own = filter(state.fitter.concerns, [*log.runs, *log.pending])
    made = Counter(run.simulator for run in own if run.purpose not in ("initial", "search"))
    # A correction run may call every simulator, so a cheap one is refined for longer first.
    dearest = max((price[name] for name in log.sources), default=1.0)
    return (
        review.measurable
        and "corrections" not in tuning.WITHOUT
        and any(
            made[name] / min(dearest / price[name], tuning.CHEAP_PATIENCE)
            >= least + per_input * len(source.columns)
            for name, source in log.sources.items()
        )
    )


def cheap_runs_are_affordable(state: State) -> bool:
    """Whether the cheap models in use have cost little so far, beside the fine ones."""
    log, price, helpers = state.log, costs(state.log), state.fitter.helpers
    spent = {name: len(log.design(name).runs) * price[name] for name in log.runnable}
    fine = sum(spent[name] for name in log.sources)
    floor = tuning.CHEAPEST_SHARE * max(price.values(), default=0)
    cheap = sum(spent[name] * max(floor / price[name], 1) for name in helpers)
    return bool(helpers) and cheap < tuning.CHEAP_SPENDING * fine


def correction_runs(state: State, review: Review, slots: int) -> list[Proposal]:
    """Return correction runs, or none while the learning function would do better."""
    log = state.log
    if not corrections_are_due(state, review):
        return []
    margin = Margin.of(state.assess(), rng := log.rng("correct"))
    pairs = zip(margin.scatters, margin.pfs, strict=True)
    too_soon = not log.random and any(scatter >= tuning.CORRECT_BELOW * pf for scatter, pf in pairs)
    if too_soon or not margin.chances.any():
        return []
    count = sum(run.simulator not in log.cheap for run in log.runs) // tuning.RUNS_PER_CORRECTION
    if needs := _needs(state):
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
