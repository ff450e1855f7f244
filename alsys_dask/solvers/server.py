"""A model behind a UM-Bridge server (Seelinger et al. 2023) as a simulator."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from alsys_dask.problem.checks import InputError, named
from alsys_dask.problem.simulators.base import SEED, Outcome, Simulator
from alsys_dask.problem.simulators.outages import RetryOn
from alsys_dask.solvers.extras import optional

# The client hides the status of a reply that is no JSON, so its text has to tell.
_GATEWAY = re.compile(r"\b50[234]\b|Bad Gateway|Service Unavailable")
_MODELS_OWN = re.compile(
    r'Internal Server Error|^\{"output".*\b(nan|inf|None)\b.*\}\s*$', re.DOTALL
)


class GarbledReply(Exception):
    """A reply that may be the model's fault, or the network's."""


class UMBridge(Simulator):
    """A model behind a UM-Bridge server. Needs the extra `umbridge`.

    While the server cannot be reached, its runs wait, and are then made again.

    Parameters
    ----------
    url : str
    model : str
        The model's name on the server.
    inputs : sequence of str
        In order. Their numbers fill the model's input vectors, one after another.
    outputs : sequence of str
        A name for each of the model's output vectors, or else for each number in them.
    config : dict, optional
        Sent with each call, such as a mesh level. A stochastic model also gets a `seed` in it.
    timeout, version, retry_on, approximates, stochastic
        As for `Simulator`.

    Examples
    --------
    >>> beam = al.UMBridge("http://localhost:4242", "forward", ["E", "load"], ["stress", "sag"])
    >>> inputs = {"E": al.lognormal(mean=210e3, cov=0.05), "load": al.gumbel(mean=100, std=20)}
    >>> al.Problem(inputs, {"yielding": "355 - stress"}, simulators={"beam": beam})
    <Problem with 2 random inputs; system: yielding>
    """

    def __init__(
        self,
        url: str,
        model: str,
        inputs: Iterable[str],
        outputs: str | Iterable[str],
        *,
        config: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        version: str | None = None,
        retry_on: RetryOn = None,
        approximates: str | None = None,
        stochastic: bool = False,
    ) -> None:
        if not isinstance(url, str) or not re.fullmatch(r"https?://[^\s/]+(/\S*)?", url):
            raise InputError(f"url must be like http://localhost:4242, not {url!r:.80}.")
        if not isinstance(model, str):
            raise TypeError(f"model is the model's name on the server, not {model!r:.60}.")
        super().__init__(
            UMBridge._ask, outputs, inputs=inputs or (), timeout=timeout, version=version,
            retry_on=retry_on, approximates=approximates, stochastic=stochastic,
        )  # fmt: skip
        optional("umbridge", "umbridge")
        self._url, self._model = url.rstrip("/"), model
        try:
            self._config = json.loads(json.dumps(named(config or {}, "config"), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"config cannot be sent as JSON: {error}") from None

    def _find_inputs(self, known: Collection[str], where: str) -> tuple[str, ...]:
        return self.inputs or ()

    def identity(self) -> dict[str, Any]:
        # Not its address: a server that has been started again may be on another node.
        order = [list(self._order), list(self.outputs)]
        model = {"model": f"UM-Bridge model {self._model}", "config": self._config, "order": order}
        return super().identity() | model

    def call(self, point: Mapping[str, float]) -> Outcome:
        outcome = super().call(point)
        return replace(outcome, suspect=(outcome.error or "").startswith(GarbledReply.__name__))

    def _evaluate(self, values: dict[str, Any], seed: int | None) -> Any:
        errors = optional("requests", "umbridge").exceptions
        try:
            return self._ask(values, self._config | ({} if seed is None else {SEED: seed}))
        except errors.RequestException as error:
            # A reply that is no JSON has a text. Anything else never came whole.
            text = getattr(error, "doc", None)
            if text is not None and _MODELS_OWN.search(text) and self._is_up():
                raise RuntimeError(f"the server replied {' '.join(text.split()):.200}") from None
            if text is not None and not _GATEWAY.search(text) and self._is_up():
                raise GarbledReply(f"the server replied {text!r:.200}") from None
            raise ConnectionError(f"no answer from {self._url}") from None

    def _is_up(self) -> bool:
        try:
            return self._model in optional("umbridge", "umbridge").supported_models(self._url)
        except OSError:
            return False

    def _ask(self, values: dict[str, Any], config: dict[str, Any]) -> list[Any]:
        model = optional("umbridge", "umbridge").HTTPModel(self._url, self._model)
        numbers = np.hstack([values[name] for name in self._order], dtype=float)
        if sum(sizes := model.get_input_sizes(config)) != len(numbers):
            raise InputError(
                f"the model takes {sum(sizes)} numbers, and inputs gives {len(numbers)}"
            )
        vectors = model(
            [part.tolist() for part in np.split(numbers, np.cumsum(sizes)[:-1])], config
        )
        return vectors if len(vectors) == len(self.outputs) > 1 else [x for v in vectors for x in v]
