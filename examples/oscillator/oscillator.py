"""A mass on a spring under a sudden force. `pythonfmu build -f oscillator.py` makes it an FMU."""

import math

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class oscillator(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.k, self.mass, self.force, self.breaks_at, self.x = 40.0, 1.0, 10.0, 1e9, 0.0
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        for name in ("k", "mass", "force", "breaks_at"):
            self.register_variable(Real(name, **fixed))
        self.register_variable(Real("x", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.x = self.force / self.k * (1 - math.cos(math.sqrt(self.k / self.mass) * (time + step)))
        return self.x < self.breaks_at
