#!/usr/bin/env python3
"""Fails if the files and folders within any Rust module import each other in a circle.

So the daemon's folders stand in one order, and so do the files of each. A module's parts may use what its mod.rs
defines. Tests may import anything.
"""

from __future__ import annotations

import graphlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
USE = re.compile(r"^\s*(?:pub\S* )?use ([^;]+);", re.MULTILINE)
INLINE_PATH = re.compile(r"\b(?:crate|super)(?:::\w+)+")
COMMENT = re.compile(r"//.*")
INLINE_TESTS = re.compile(r"^(?:pub\S* )?mod tests \{.*", re.MULTILINE | re.DOTALL)

Module = tuple[str, ...]


def expand(tree: str) -> Iterator[Module]:
    """The paths in a `use` tree."""
    prefixes: list[Module] = [()]
    path: Module = ()
    for token in re.findall(r"\w+|[{},*]", re.sub(r"\bas \w+", "", tree) + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token not in ",}":
            path += (token,)
            continue
        elif path:
            yield prefixes[-1] + path
        if token == "}":
            prefixes.pop()
        path = ()


class Crate:
    def __init__(self, folder: Path) -> None:
        self.paths: dict[Module, list[Module]] = {}
        for file in folder.rglob("*.rs"):
            module = tuple(
                part for part in file.relative_to(folder).with_suffix("").parts if part not in ("mod", "lib")
            )
            code = INLINE_TESTS.sub("", COMMENT.sub("", file.read_text()))
            used = [path for tree in USE.findall(code) for path in expand(tree)]
            inline = [tuple(path.split("::")) for path in INLINE_PATH.findall(USE.sub("", code))]
            self.paths[module] = used + inline

    def owner(self, module: Module, path: Module) -> Module | None:
        """The module that has what `path` names, as seen from `module`. None if that is in another crate."""
        if path[0] == "crate":
            module, path = (), path[1:]
        elif path[0] != "super" and (*module, path[0]) not in self.paths:
            return None
        while path and (path[0] == "super" or (*module, path[0]) in self.paths):
            module = module[:-1] if path[0] == "super" else (*module, path[0])
            path = path[1:]
        passed_on = [own for own in self.paths[module] if path and len(own) > 1 and own[-1] == path[0]]
        return self.owner(module, passed_on[0]) if passed_on else module

    def circle(self) -> list[Module] | None:
        imports: defaultdict[Module, set[Module]] = defaultdict(set)
        for module, paths in self.paths.items():
            for path in paths if "tests" not in module else []:
                owner = self.owner(module, path) or ()
                forks = [at for at, (own, other) in enumerate(zip(module, owner, strict=False)) if own != other]
                if forks:
                    imports[module[: forks[0] + 1]].add(owner[: forks[0] + 1])
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            return list(reversed(error.args[1]))
        return None


def main() -> int:
    has_failed = False
    for folder in [ROOT / "src", *sorted(ROOT.glob("crates/*/src"))]:
        circle = Crate(folder).circle()
        if circle:
            print(f"{folder.relative_to(ROOT)}: an import circle:", " uses ".join("/".join(part) for part in circle))
            has_failed = True
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
