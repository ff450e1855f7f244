"""Telling a simulator that is random from one that is merely rough."""

import numpy as np

from alsys_dask import tuning
from alsys_dask.learning.state import State
from alsys_dask.results import Proposal

# In normal scores: too short a step for a smooth response, or a kink, to show.
_NUDGE = 1e-5


def repeats(state: State) -> list[Proposal]:
    """Return a run beside the last one of a simulator that looks noisy; if it differs, that again.

    A mesh that changes with the inputs fails the first test, and passes the second.
    """
    log, proposals = state.log, []
    for name in log.sources:
        design = log.design(name)
        responses = state.model.responses.items()
        noisy = [o for o, r in responses if r.simulator == name and r.noise > tuning.NOTICED_NOISE]
        made = {r.purpose: r for r in [*design.runs, *log.pending] if r.simulator == name}
        if design.is_random or not noisy or "repeat" in made:
            continue
        if (nudged := made.get("nudge")) is None:
            row = np.flatnonzero(design.succeeded)[-1]
            notes = {"of": design.runs[row].number}
            proposals.append(Proposal(name, design.scores[row] + _NUDGE, "nudge", notes))
        elif any(
            design.differ(run, nudged, output)
            for run in design.runs
            if run.number == nudged.notes["of"]
            for output in noisy
        ):
            scores = design.scores[design.version.index(nudged.number)]
            proposals.append(Proposal(name, scores, "repeat", {"of": nudged.number}))
    return proposals
