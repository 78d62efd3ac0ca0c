"""Flags that choose and tune an estimator."""

from typing import Annotated, Any

from typer import Option

from whale_base.errors import InputError

Method = Annotated[
    str | None, Option(metavar="pmle|direct|ssmp|bayes", help="The estimator.", show_default=False)
]
Bank = Annotated[
    str | None,
    Option(metavar="NAME", help="The bank to decode; by default, the one that suits the method."),
]
Settings = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="An option of the method, such as whales=30."),
]


def given_settings(method: str | None, settings: list[str] | None) -> dict[str, Any]:
    """The `--option` flags by name, checked before any work is done."""
    from estimator_service.estimators import Options

    given = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--option takes NAME=VALUE, such as whales=30, not {setting!r}")
        given[name.strip().replace("-", "_")] = value.strip()
    if method is not None:
        Options.for_method(method, given)
    elif given.keys() - {"time_budget"}:
        raise InputError("--option needs --method, since each method has its own options")
    else:
        Options.for_method("bayes", given)
    return given
