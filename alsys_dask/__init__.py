"""System failure probabilities from few runs of a costly simulator.

The names in `__init__.pyi` are the public interface; modules below this one may change. They are
loaded on first use, so that a worker or a child process imports only what it runs.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `import *` must not load Matplotlib.
__all__ = [name for name in _names if name not in ("plots", "__version__")]
