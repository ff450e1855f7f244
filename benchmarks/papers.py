"""Each paper's figures beside ours."""

from benchmarks import bounds, domains, ensembles, events, harness, parisi

PARTS = {
    "parisi": ("Parisi et al. 2022", parisi.report),
    "classics": ("Classics", ensembles.report_classics),
    "ensembles": ("Amrane et al.", ensembles.report),
    "events": ("Morán et al. 2023", events.report),
    "domains": ("Perrin 2016", domains.report),
    "bounds": ("Perrin 2021", bounds.report),
}

if __name__ == "__main__":
    parser = harness.parser(__doc__, "papers")
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    options = parser.parse_args()
    rows = []
    for title, report in map(PARTS.get, options.parts):
        rows += [[title * (i == 0), *row] for i, row in enumerate(report(options))]
    harness.print_table(["Paper", "Figure", "Published", "Ours"], rows)
