"""Writing a new policy file."""

import re
from importlib.resources import files
from pathlib import Path
from string import Template

from asrsd._core.model.errors import InputError
from asrsd._policy_host.loader import KINDS, POLICY_NAME, Folders, Kind, available


def write_policy(name: str, kind: Kind, folder: Path) -> Path:
    if not POLICY_NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a policy: use up to 64 of A-Z, a-z, 0-9, '-' and '_', "
            "and start with a letter or digit"
        )
    for each in KINDS:
        if package := available(each, Folders(folder, None)).get(name):
            raise InputError(f"the package {package} already has a policy called {name}; choose another name")
    words = "".join(word.capitalize() for word in re.split(r"[-_]", name))
    # The suffix keeps the class apart from keywords and from the names that the file imports.
    title = f"{'' if words[0].isalpha() else 'The'}{words}{kind.capitalize()}"
    template = Template((files("asrsd._replay.plugin_check") / f"{kind}.py.txt").read_text(encoding="utf-8"))
    path = folder / f"{name}.py"
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(template.substitute(name=name, Class=title), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path
