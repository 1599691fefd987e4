"""A sweep's checked settings."""

import numbers
from dataclasses import asdict, dataclass
from typing import Any

from .._analysis.reproduction import require_infection
from .._common.errors import ModelError, quote
from .._common.validators import known_name, one_of, positive_number
from .._equilibria.equilibria import Guess, read_guess
from .._modeling.model import Model, view_of
from .._modeling.system import System
from .._solvers.fixed.memory import VERDICT_TOLERANCE, MemoryChoice, choose_memory
from .._solvers.fixed.methods import METHODS
from .._solvers.fixed.stepping import RunOptions, count_steps
from .._solvers.fixed.tangent import tangent_system
from .._solvers.lyapunov.growth import MAXIMA_COMPARED
from .._solvers.outputs import with_outputs

MAX_PEAKS = 10_000
SIMULATED_MODES = ("both", "simulate")
_ASKED_FOR = ("lyapunov", "peaks", "watch", "r0")


@dataclass(frozen=True)
class SweepSettings:
    """None stands for a choice that is made for each cell."""

    mode: str
    start: str
    t_end: float | None
    dt: float | None
    method: str | None
    memory: str
    window: float | None
    equilibrium: list[float] | None
    lyapunov: bool = False
    peaks: int = 0
    watch: tuple[str, ...] = ()
    r0: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Without the fields that were not asked for, so an older map keeps its fingerprint."""
        items = asdict(self) | {"watch": list(self.watch)}
        return {k: v for k, v in items.items() if v or k not in _ASKED_FOR}

    @property
    def is_simulated(self) -> bool:
        return self.mode in SIMULATED_MODES

    @property
    def is_kicked(self) -> bool:
        return self.start == "equilibrium"

    @property
    def run_options(self) -> RunOptions:
        maxima = max(self.peaks, MAXIMA_COMPARED) if self.peaks or self.lyapunov else 0
        memory = MemoryChoice(self.memory, self.window, VERDICT_TOLERANCE)
        # A run that the user has set out in full has the extremes that `solve` would give.
        refines = not (self.t_end and self.dt)
        return RunOptions(memory, maxima, self.lyapunov, self.is_kicked, refines)

    @property
    def step_is_fixed(self) -> bool:
        return self.dt is not None and self.method is not None


def _require_forced_start(mode: str, start: str, guess: Guess) -> None:
    for is_wrong, fix in (
        (mode == "spectral", "leave out mode, and use start='history'"),
        (start != "history", "use start='history' (--start history)"),
        (guess is not None, "leave out equilibrium"),
    ):
        if is_wrong:
            raise ModelError(
                f"the model depends on t, so it has no equilibrium and no roots to count; {fix}."
            )


def _checked_peaks(peaks: object) -> int:
    if peaks is None:
        return 0
    if isinstance(peaks, bool) or not isinstance(peaks, numbers.Integral):
        raise ValueError(f"peaks is {quote(peaks)}; give the number to keep, such as 32.")
    if not 0 <= int(peaks) <= MAX_PEAKS:
        raise ValueError(f"peaks is {peaks}; keep between 0 and {MAX_PEAKS:,}.")
    return int(peaks)


def _checked_watch(system: System, watch: object) -> tuple[str, ...]:
    if watch is None:
        return ()
    given = [watch] if isinstance(watch, str) else watch
    if not isinstance(given, list | tuple) or not given:
        raise ValueError(f"watch is {quote(watch)}; name states or definitions, as in ['I'].")
    names = (known_name(each, system.readable, "watch", "state or definition") for each in given)
    with_outputs(system, found := tuple(dict.fromkeys(names)))
    return found


def _require_exponents(system: System, memory: str, method: object) -> None:
    system.derived(tangent_system)
    if method == "abm":
        raise ValueError(
            "the predictor of 'abm' never forgets the start, which would hide a negative Lyapunov "
            "exponent; leave out method."
        )
    if memory != "soe":
        raise ValueError(
            f"a Lyapunov exponent rescales the whole memory, which {memory!r} cannot do; "
            "leave out memory."
        )


def checked_settings(
    model: Model, mode: str, start: str, guess: Guess, r0: object = False, **simulation: object
) -> SweepSettings:
    one_of(mode, ("both", "simulate", "spectral", "r0"), "mode")
    one_of(start, ("equilibrium", "history"), "start")
    system = view_of(model).system
    system.require_text()
    if r0 not in (True, False):
        raise ValueError(f"r0 is {quote(r0)}; give True or False.")
    if r0 := bool(r0) or mode == "r0":
        require_infection(system)
    if system.is_forced:
        _require_forced_start(mode, start, guess)
        mode = "simulate"
    if simulation["lyapunov"] not in (True, False):
        raise ValueError(f"lyapunov is {quote(simulation['lyapunov'])}; give True or False.")
    lyapunov, peaks = bool(simulation["lyapunov"]), _checked_peaks(simulation["peaks"])
    watch = _checked_watch(system, simulation["watch"])
    simulation |= {"lyapunov": lyapunov or None, "peaks": peaks or None, "watch": watch or None}
    is_simulated = mode in SIMULATED_MODES
    if is_simulated and any(system.varying_delays):
        for name in ("method", "memory", "window"):
            if simulation[name] is not None:
                raise ModelError(
                    f"a delay that depends on time or state needs adaptive steps; leave out {name}."
                )
    if not is_simulated:
        for name, value in (
            *simulation.items(),
            ("start", None if start == "equilibrium" else start),
            ("equilibrium", guess if mode == "r0" else None),
        ):
            if value is not None:
                raise ValueError(f"{name} does not apply to mode={mode!r}; remove one of them.")
    t_end, dt = (
        None if simulation[name] is None else positive_number(simulation[name], name)
        for name in ("t_end", "dt")
    )
    if t_end and dt:
        count_steps(t_end, dt)
    method = simulation["method"]
    choice = choose_memory(simulation["memory"], simulation["window"], VERDICT_TOLERANCE, method)
    if lyapunov:
        _require_exponents(system, choice.kind, method)
    y = read_guess(model, guess)
    return SweepSettings(
        mode,
        start,
        t_end,
        dt,
        None if method is None else one_of(method, METHODS, "method"),
        choice.kind,
        choice.window,
        None if y is None else y.tolist(),
        lyapunov,
        peaks,
        watch,
        r0,
    )
