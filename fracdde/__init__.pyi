from . import models as models
from . import plot as plot
from ._analysis.crossings import Crossing as Crossing
from ._analysis.crossings import crossings as crossings
from ._analysis.hopf_curve import HopfCurve as HopfCurve
from ._analysis.hopf_curve import hopf_curve as hopf_curve
from ._analysis.normal_form import NormalForm as NormalForm
from ._analysis.normal_form import normal_form as normal_form
from ._analysis.reproduction import reproduction_number as reproduction_number
from ._analysis.stability import Stability as Stability
from ._analysis.stability import stability as stability
from ._common.errors import ModelError as ModelError
from ._equilibria.equilibria import Equilibrium as Equilibrium
from ._equilibria.equilibria import equilibria as equilibria
from ._maps.result import StabilityMap as StabilityMap
from ._maps.result import load_map as load_map
from ._modeling.files import load_model as load_model
from ._modeling.model import Model as Model
from ._solvers.solution import NegativeStateWarning as NegativeStateWarning
from ._solvers.solution import Solution as Solution
from ._solvers.solution import SolveError as SolveError
from ._solvers.solve import solve as solve
from ._sweeps.sweep import sweep as sweep
from ._verdicts.outcomes import Verdict as Verdict

__version__: str
