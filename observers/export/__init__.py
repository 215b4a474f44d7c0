"""An observer as C99, from the very functions that Python runs."""

import re
import unicodedata
from collections.abc import Mapping
from importlib import resources
from itertools import product
from string import Template

import casadi as ca
import numpy as np

from ...models.schema import Array
from ..runtime import control as rules
from ..runtime.stepper import Stepper


def identifier(text: str) -> str:
    """ASCII letters, digits and single underscores, which is safe in C and in a file name."""

    def spelt(character: str) -> str:
        return character if character.isascii() else f"_{unicodedata.name(character, 'u').split()[-1].lower()}_"

    return re.sub(r"[^A-Za-z0-9]+", "_", "".join(map(spelt, text))).strip("_")[:48] or "x"


def _literal(text: str) -> str:
    """A C string in which no character has a meaning of its own."""
    return (
        '"'
        + "".join(chr(b) if chr(b).isascii() and (chr(b).isalnum() or b == 95) else f"\\{b:03o}" for b in text.encode())
        + '"'
    )


def _enumeration(prefix: str, names: list[str]) -> str:
    labels: list[str] = []
    for name in names:
        label = f"{prefix}_{identifier(name)}"
        while label in labels:
            label += "_"
        labels.append(label)
    return "enum {\n" + "".join(f"    {label},\n" for label in labels) + "};" if labels else "/* There are none. */"


def _numbers(values: Array) -> str:
    numbers = [repr(value) for value in values.tolist()]
    return ",\n    ".join(", ".join(numbers[k : k + 4]) for k in range(0, len(numbers), 4))


def _backup_fields(stepper: Stepper) -> Mapping[str, object]:
    """The limits, the filter's first memory, and where the parts of the two states lie."""
    backup, first = stepper.backup, stepper.first
    assert backup is not None
    late, extra = backup.memories(stepper.kernel.model, first.x)
    places = stepper.parts(np.arange(len(stepper.initial)))
    tail = int(places.memory[-1]) + 1
    return dict(zip(("together", "apart", "dwell"), map(repr, backup.limits), strict=True)) | {
        "fading": repr(backup.fading),
        "late": _numbers(late),
        "extra": _numbers(extra),
        "head": int(places.memory[0]),
        "tail": len(stepper.initial) - tail,
        "gain_memory": len(first.memory),
        "filter_memory": len(late),
        "silence": int(places.silence[0]) - tail,
        "clock": int(places.clock[0]) - tail,
    }


def c_sources(stepper: Stepper, name: str) -> dict[str, str]:
    """The text of a header, its implementation, the generated equations and an example program, by file name."""
    kernel, model = stepper.kernel, stepper.kernel.model
    name = identifier(name)
    name = name if name[0].isalpha() and name.lower() != "main" else f"observer_{name}"
    generator = ca.CodeGenerator(f"{name}_equations", {"casadi_int": "int", "with_export": False})
    functions = []
    runners = {"equations": stepper} | ({"backup": stepper.relief} if stepper.backup else {})
    for (role, runner), part in product(runners.items(), ("begin", "step", "finish")):
        function = getattr(runner.kernel, part)
        arguments = function.mx_in()
        functions.append(ca.Function(f"{name}_{role}_{part}", arguments, function.call(arguments)))
        generator.add(functions[-1])
    tables = {"IN": list(model.inputs), "OUT": list(model.outputs), "EST": kernel.names}
    fields: dict[str, object] = {
        "name": name,
        "NAME": name.upper(),
        "time_unit": identifier(model.time_unit or "the model's unit"),
    }
    for key, names in tables.items():
        fields |= {f"{key}_count": len(names), f"{key}_enum": _enumeration(f"{name.upper()}_{key}", names)}
        fields[f"{key}_names"] = ", ".join([*map(_literal, names), "0"])
    fields |= {size: max(1, *(getattr(f, size)() for f in functions)) for size in ("sz_arg", "sz_res", "sz_iw", "sz_w")}
    fields |= {key: repr(getattr(rules, key)) for key in ("FINEST", "DEEPEST", "QUIET", "PATIENCE", "FAR_OFF")}
    fields |= {"sample_time": repr(kernel.stepping.sample_time), "initial": _numbers(stepper.initial)}
    fields["states"] = max(len(runner.initial) for runner in runners.values())

    def filled(template: str) -> str:
        return Template((resources.files(__name__) / template).read_text("utf-8")).substitute(fields)

    fields |= _backup_fields(stepper) if stepper.backup else {}
    fields["timing"] = filled("backup.c.in" if stepper.backup else "alone.c.in")
    return {
        f"{name}.h": filled("observer.h.in"),
        f"{name}.c": filled("observer.c.in"),
        f"{name}_equations.c": generator.dump(),
        "main.c": filled("main.c.in"),
    }
