"""All that a fit is given, read and checked before any run."""

from .._common.errors import quote, suggest
from .._common.names import normal_name
from .._data.options import DataOptions
from .._modeling.model import Model, view_of
from .box import Box
from .groups import Groups, checked_fixed, checked_separate
from .losses import Loss
from .observations import Observations


class Problem:
    """The arguments are those of `fit`."""

    def __init__(
        self,
        model: Model,
        data: object,
        bounds: object,
        options: DataOptions,
        *,
        observe: object,
        loss: str,
        errors: object,
        by: str | None,
        separate: object,
        fixed: object,
    ) -> None:
        view_of(model)
        self.model, self.box = model, Box(model, bounds)
        own = checked_separate(separate, self.box.names, by, fixed)
        self.observed = observed = Observations(model, data, observe, options, errors, by)
        self.loss, self.groups = Loss.of(loss, observed), None
        if labels := observed.labels:
            known = checked_fixed(fixed, model, self.box.names, labels)
            self.groups = Groups(labels, observed.group_of, self.box.names, own, known)
            self.box = self.box.for_groups(self.groups)
        if len(observed.values) <= len(self.box.names):
            raise ValueError(
                f"the data have {len(observed.values)} points, too few for {len(self.box.names)} "
                "parameters; give more points than parameters."
            )

    def parameter_number(self, name: object, subject: str) -> int:
        """A group's label is taken as it is, and a parameter's name in any spelling."""
        names = self.box.names
        if isinstance(name, str):
            own, bracket, label = name.partition("[")
            if (name := normal_name(own) + bracket + label) in names:
                return names.index(name)
        raise ValueError(
            f"{subject} names {quote(name)}, which is not a fitted parameter. "
            + suggest(name, names)
        )
