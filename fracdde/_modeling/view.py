"""The one door through which other packages get a model's structure and values."""

from collections.abc import Iterable, Mapping, Sequence

from .._common.arrays import Floats
from .._compiler.expressions import Expr
from .parameters import Dependence, Parameters
from .system import Cells, System


class ModelView:
    """Get one with `view_of(model)`.

    Attributes
    ----------
    system : System
        The structure: the equations as expressions, and what has been derived from them.
    cell : Cells
        The model's own values, as a single row.
    """

    def __init__(self, system: System, parameters: Parameters) -> None:
        self.system, self._parameters = system, parameters
        self.cell = self.cells({})

    @property
    def params(self) -> Mapping[str, float]:
        return self._parameters.values

    def cells(self, columns: Mapping[str, Floats]) -> Cells:
        """A row for each item of `columns`, whose parameters must be numbers; see `freed`."""
        return self.system.cells(self._parameters.table(columns))

    def freed(self, names: Iterable[str]) -> "ModelView":
        """With those of these parameters that are expressions turned into their numbers."""
        numbers = {name: self.params[name] for name in names if name in self._parameters.formulas}
        return ModelView(self.system, self._parameters.changed(numbers)) if numbers else self

    def moved_by(self, name: str) -> set[Expr]:
        """The symbols of `name` and of every parameter that changes with it."""
        variables, formulas = self.dependence([name])
        return {*variables, *dict(formulas)}

    def dependence(self, names: Sequence[str]) -> Dependence:
        """For derivatives with respect to these parameters, which must be numbers."""
        return self._parameters.dependence(names)

    def origin(self, expr: Expr) -> Expr:
        """What `expr` stands for, if it is a parameter that is given by an expression."""
        while expr.op == "symbol" and expr.data in self._parameters.formulas:
            expr = self._parameters.formulas[expr.data]
        return expr
