"""The bundled study files."""

import tomllib
from importlib import resources

from ...models.errors import InputError, unknown


def examples() -> dict[str, str]:
    """The text of each bundled study file, by name."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}


def titles() -> dict[str, str]:
    return {name: tomllib.loads(text)["title"] for name, text in examples().items()}


def example_text(name: str) -> str:
    texts, name = examples(), name.removesuffix(".toml")
    if name not in texts:
        raise InputError(unknown("example", name, texts))
    return texts[name]
