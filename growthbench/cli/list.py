"""`growthbench list`"""

import inspect
from dataclasses import fields


def command() -> None:
    """List the models, methods, benchmark suites and devices."""
    import jax

    from growthbench.bench import SUITES
    from growthbench.estimators import METHODS
    from growthbench.models import MODELS, find_model

    def section(title: str, rows: list[tuple[str, str]]) -> None:
        print(title, *(f"  {name:<16}{text}" for name, text in rows), sep="\n", end="\n\n")

    def method(name: str) -> str:
        kind = METHODS.find(name)
        settings = ", ".join(f"{field.name}={field.default!r}" for field in fields(kind))
        return _summary(kind) + (f"\n{'':<20}{settings}" if settings else "")

    models = map(find_model, MODELS.names())
    section("Models", [(model.name, f"{' '.join(model.names):<21} {_summary(model)}") for model in models])
    section("Methods", [(name, method(name)) for name in METHODS.names()])
    section("Suites", list(SUITES.items()))
    section("Devices", [(f"{device.platform}:{device.id}", device.device_kind) for device in jax.local_devices()])


def _summary(thing: object) -> str:
    return (inspect.getdoc(thing) or "").split("\n\n")[0].replace("\n", " ")
