"""The numbers that steer the default method. One set serves every problem.

Distances are in standard normal space, and d is a simulator's number of random inputs.
docs/methods.md says what each mechanism is for. Sample sizes that set only the precision of an
internal estimate, and guards against rounding, stay beside their code.
"""

LEAST_INITIAL, INITIAL_RADIUS, DENSEST_START = 5, (13, 0.6), 8
"""The initial experimental design: d + 2 runs but at least this many, at a radius of sqrt(a + b d).
With slots to spare, it grows to at most this multiple of that size."""

RESELECT_EVERY, MOST_FITTED = 14, 240
"""Choosing a surrogate: afresh whenever the runs have grown by one part in this many, and on at
most this many of them (or 4 d), since the cost is cubic."""

PENALTY = {"warp": 3, "noise": 4, "gaussian": 2, "length scale": 0.7}
"""The log evidence by which each of these must beat the plainest, most cautious form."""

PRIOR = {"level": 1.2, "free": 1.5, "tied": 0.15, "weight": 4.0, "noise": 6.0, "slope": 0.8}
"""Prior standard deviations of logarithms: the length scales' common level, their differences from
it when free and when tied, the trend's weights, the noise, and a spline's change of slope."""

USUAL_LENGTH, USUAL_NOISE = 2.5, 1e-5
"""Prior medians of the length scales over sqrt(d), and of the noise over the process variance."""

MOST_KNOTS, TIED_FROM_INPUTS = 12, 8
"""The most knots of a spline warp, and the d from which tied length scales are tried."""

BAND, UNSETTLED_BAND, WIDE_BAND = 2.0, 3.0, 6.0
"""Half-width of the confidence band, in standard deviations: for the interval, for a study that has
met no stopping rule, and for the search for further failure regions."""

RECENT_RESIDUALS, LARGEST_RESIDUAL = (6, 0.25), 5
"""The standard deviation is inflated by the latest standardised residuals: at least this many, or
this share of all, each cut off at this size."""

NOISE_IN_BAND = 0.25
"""Noise averages out of a probability to first order, so only this part of it widens the band."""

COHERENCE_MARGIN, LEAST_NARROWING = 1.3, 0.4
"""The surrogates' word that their errors cancel is taken with this margin, and only so far."""

SAMPLING_ERROR, TOLERANCE_OVER_SAMPLING, STANDARD_ERRORS = 0.004, 12, 2.6
"""Sampling: the coefficient of variation aimed at, how far it stays below the tolerance, and the
standard errors at which it enters the interval."""

WIDENING, CLUSTER_SHARE, RUNS_PER_PICK = 1.3, 0.3, 50
"""The learning function: draws are widened by this factor, to reach the edge of the band. A cluster
without a run comes first if it offers this share of the best gain. One step takes a run for every
so many that a simulator has had."""

ANY_BATCH = 32
"""Beyond this many runs out at once, at most a quarter of the remaining budget may be."""

VOIDING_RESIDUAL = 4.0
"""A standardised residual this large voids the challenges made before it."""

CROWD, NEARLY = 4, 6
"""With this many runs out at once, challenges start while the interval is still this many times too
wide: they would otherwise take a round of their own at the end."""

PROBE_COVERED = 0.3, 0.2
"""A probe is needless this near a run: as a share of its radius where it fails, and else
outright."""

AUDIT_COVERED = 0.5, 1.5
"""So is an audit, for a Kriging surrogate and for an exact polynomial."""

HOLES, EXACT_HOLES, OUTLIER_HOLES = (2.0, 4), (3.5, 2), (1.0, 4)
"""The widest hole that an experimental design may keep, and the most runs spent on filling holes:
anywhere, anywhere for an exact polynomial, and beside an outlier."""

WIDE_RUNS, WIDE_SHARE, TARGET_WIDE_SHARE = 2, 0.2, 0.5
"""Runs in the wide band, if it holds this share of the tolerance; for a target, this share of
it."""

OUTLYING, DEEPER, NEARBY = 1.5, 30.0, (1.0, 2.0)
"""An outlier has this standardised leave-one-out residual: a low bar, as it has itself raised the
variance. Its residual may be this many times as large between these distances from it."""

TARGET_TOLERANCE = 0.2
"""The tolerance of challenges when only the side of a target matters."""
