"""An observer as C99, from the very functions that Python runs."""

import re
import unicodedata
from importlib import resources
from string import Template

import casadi as ca

from ..runtime import stepper as rules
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


def c_sources(stepper: Stepper, name: str) -> dict[str, str]:
    """The text of a header, its implementation, the generated equations and an example program, by file name."""
    kernel, model = stepper.kernel, stepper.kernel.model
    name = identifier(name)
    name = name if name[0].isalpha() and name.lower() != "main" else f"observer_{name}"
    generator = ca.CodeGenerator(f"{name}_equations", {"casadi_int": "int", "with_export": False})
    functions = []
    for part in ("begin", "step", "finish"):
        function = getattr(kernel, part)
        arguments = function.mx_in()
        functions.append(ca.Function(f"{name}_equations_{part}", arguments, function.call(arguments)))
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
    fields |= {"states": len(stepper.initial), "sample_time": repr(kernel.stepping.sample_time)}
    numbers = [repr(value) for value in stepper.initial.tolist()]
    fields["initial"] = ",\n    ".join(", ".join(numbers[k : k + 4]) for k in range(0, len(numbers), 4))

    def filled(template: str) -> str:
        return Template((resources.files(__name__) / template).read_text("utf-8")).substitute(fields)

    return {
        f"{name}.h": filled("observer.h.in"),
        f"{name}.c": filled("observer.c.in"),
        f"{name}_equations.c": generator.dump(),
        "main.c": filled("main.c.in"),
    }
