"""fracdde models"""

from typing import Annotated

from typer import Argument


def models(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The model to print.")] = None,
) -> None:
    """List the built-in models, or print one as a model file.

    \b
    Example:
      fracdde models seir > model.toml
    """
    from .._common.validators import known_name
    from .._modeling.files import model_text
    from ..models import BUILT_IN

    if name is None:
        for key, build in BUILT_IN.items():
            print(f"{key:<11}{build.__doc__}")
        return
    build = BUILT_IN[known_name(name, BUILT_IN, "the command", "built-in model")]
    print(f"# {build.__doc__}\n{model_text(build())}", end="")
