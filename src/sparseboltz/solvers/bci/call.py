"""A call of `simulate`: its checked parameters, and whether a stored file belongs to it."""

from pathlib import Path

from ..._support import checks
from ..._support.accuracy import AccuracyWarning, warn
from ..._support.checks import Attributes
from ...controllers.objective import check_control
from ...model import defaults, identity, starting
from ...model.model import Model
from ...results import earlier, storage
from ...results.recording import Recorder, View

DEFAULT_AGENTS = 50_000


class Call:
    """A checked call of `simulate`, whose parameters are known before anything is computed."""

    def __init__(
        self,
        model: Model,
        view: View,
        n_agents: float | None = None,
        eps: float | None = None,
        seed: int = 0,
        pairing: str = "fast",
    ) -> None:
        self.model, self.control, d = model, check_control(model.objective), model.dimension
        if n_agents is None and model.start is not None:
            self.n = checks.whole("the length of initial", model.start.shape[-1], 2)
        else:
            self.n = checks.whole("n_agents", DEFAULT_AGENTS if n_agents is None else n_agents, 2)
        checks.within_limit(starting.counted(d), self.n * d, checks.MAX_AGENTS, 10 * self.n * d)
        self.seed = checks.whole("seed", seed, 0, 2**63 - 1)
        self.key = self.seed  # of the random numbers
        if model.continued and model.start is not None:
            self.key ^= int(identity.of_array(model.start)[:15], 16)
        self.pairing = checks.choice("pairing", pairing, ("fast", "uniform"))
        self._earlier = defaults.STEP if eps is None else eps, view
        if eps is None:
            defaults.warn_if_long(model, "eps", eps := defaults.step(model))
        halfway = 0.5 / (model.scales.attraction or 1e-300)  # no agent is pulled past its partner
        eps = checks.positive("eps", eps, max(0.5, halfway))
        self._set_up(eps, view, defaults.time_unit(model))

    def _set_up(self, eps: float, view: View, time_unit: float) -> None:
        self.eps, self.time_unit = eps, time_unit
        self.recorder = Recorder(self.model, None, eps, view)
        self.parameters = self.recorder.parameters
        self.parameters.update(
            solver="simulate", n_agents=self.n, eps=eps, seed=self.seed, pairing=self.pairing
        )

    def check(self, path: Path, stored: Attributes, **changes: object) -> None:
        """Raise unless `stored` are this run's parameters."""
        wanted, kernel = self.parameters | changes, self.model.kernel
        if earlier.wrote(stored):  # it had no fingerprints, but for that of a function
            wanted = {key: value for key, value in wanted.items() if "fingerprint" not in key}
            wanted |= getattr(kernel, "earlier_attributes", {})
        # Version 0.1 held an own kernel's parameters only in its fingerprint.
        storage.check_parameters(path, kernel.parameters | stored, wanted)

    def adopt(self, path: Path, stored: Attributes, remedy: str) -> None:
        """Go on as the run that is stored at `path`, or raise if that is another run."""
        control, remark = self.control.as_stored(stored) if self.control else (None, "")
        changes = control.attributes if control and remark else {}
        changes.pop("lam", None)  # in the parameters, this is the discount rate of the costs
        try:
            self.check(path, stored, **changes)
        except storage.StorageError as refusal:
            try:  # with the defaults of earlier versions
                eps, view = self._earlier
                self._set_up(float(eps), earlier.view(self.model, view), 1.0)
                self.check(path, stored, **changes)
            except ValueError:
                raise refusal from None
        self.control = control
        self.parameters.update(changes)
        if remark:
            warn(f"{path} was made with {remark}, and keeps it; {remedy}")
        elif earlier.is_doubtful(stored, self.model.kernel, self.model.start is not None):
            warn(f"{path} {earlier.DOUBT}; {remedy}", AccuracyWarning)
