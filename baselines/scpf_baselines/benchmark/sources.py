"""Fingerprints of source code: of the definitions that a function uses, in its file and the user's other modules.

Comments, docstrings, annotations, layout and unused definitions do not count. Stored runs carry these fingerprints, so
a change to how they are made would make every stored run look edited.
"""

from __future__ import annotations

import ast
import functools
import hashlib
import importlib.util
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import cast

OUR_PACKAGES = ("scpf_env", "scpf_baselines", "scpf_agents", "scpf_cli")
SETTINGS_FILES = (".toml", ".yaml", ".yml")
EVERYTHING, ON_IMPORT = "*", "(top level)"  # in place of a definition's name


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else content.encode(errors="replace")).hexdigest()[:12]


def is_users(module: str, file: str | None) -> bool:
    """Whether a module is the user's own, and not part of Python, of an installed library or of this project."""
    package = module.partition(".")[0]
    if package in OUR_PACKAGES or package in sys.stdlib_module_names:
        return False
    return not re.search(r"\b(site|dist)-packages\b", file or "")


class Sources:
    """The code that the definition `name` of a module uses. Without its `file`, only a user's module counts.

    Attributes:
        fingerprints: of each definition, by a name such as "train in mine.py".
        files: of the modules that were read, by their names.
    """

    def __init__(self, module: str, file: Path | None = None, name: str = EVERYTHING) -> None:
        self.files, self._home = ({module: file}, module.partition(".")[0]) if file else ({}, "")
        self._texts: dict[str, set[str]] = defaultdict(set)
        self._seen: set[tuple[str, str, str]] = set()
        self._follow(module, name)
        self.fingerprints = {key: digest("\n".join(sorted(texts))) for key, texts in sorted(self._texts.items())}

    def _follow(self, module: str, name: str, attribute: str = EVERYTHING) -> None:
        """Take in what `module.name.attribute` stands for."""
        if (module, name, attribute) in self._seen or not (file := self._find(module)):
            return
        self._seen.add((module, name, attribute))
        definitions, imports = _parse(
            file.read_bytes(), module if file.stem == "__init__" else module.rpartition(".")[0]
        )
        self._follow(module, ON_IMPORT)
        if name in (EVERYTHING, "globals", "eval"):
            for each in (*definitions, *imports):
                self._follow(module, each)
        if statements := definitions.get(name):
            self._texts[f"{name} in {file.name}"].add("\n".join(map(ast.unparse, statements)))
            for node in (node for statement in statements for node in ast.walk(statement)):
                text = node.value if isinstance(node, ast.Constant) else None
                if isinstance(text, str) and text.endswith(SETTINGS_FILES) and (file.parent / text).is_file():
                    self._texts[text].add(digest((file.parent / text).read_bytes()))
            for used in {used for statement in statements for used in _uses(statement)}:
                self._follow(module, *used)
        if name == ON_IMPORT:
            for source, _ in (pair for pairs in imports.values() for pair in pairs):
                self._follow(source, ON_IMPORT)
        for source, _ in imports.get(EVERYTHING, ()):
            self._follow(source, name, attribute)
        for source, member in imports.get(name, ()) if name != EVERYTHING else ():
            package = source.partition(".")[0]
            where = package if package in OUR_PACKAGES else source  # names move between our own folders
            self._texts[f"{name} in {file.name}"].add(f"import {where} {member}")
            if member is None:
                self._follow(source, EVERYTHING if name == package != source else attribute)
            else:
                self._follow(source, member, attribute)
                self._follow(f"{source}.{member}", attribute)

    def _find(self, module: str) -> Path | None:
        """The file of one of the user's modules."""
        if module not in self.files:
            package = module.partition(".")[0]
            try:
                top = importlib.util.find_spec(package)
                is_own = top and (package in (self._home, "scpf_learners") or is_users(package, top.origin))
                spec = importlib.util.find_spec(module) if is_own else None
            except (ImportError, ValueError):
                return None
            if not spec or not str(spec.origin).endswith(".py"):
                return None
            self.files[module] = Path(str(spec.origin))
        return self.files[module]


@functools.lru_cache(maxsize=256)
def _parse(code: bytes, package: str) -> tuple[dict[str, list[ast.stmt]], dict[str, list[tuple[str, str | None]]]]:
    """By name, a module's statements that define it, and the (module, member) pairs that are imported as it."""
    essentials = _Essentials(package)
    definitions = defaultdict(list)
    for statement in cast(ast.Module, essentials.visit(ast.parse(code))).body:
        names = [ON_IMPORT]
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names = [statement.name, *names * bool(statement.decorator_list)]  # a decorator may register it
        elif isinstance(statement, ast.Assign):
            names = [target.id if isinstance(target, ast.Name) else ON_IMPORT for target in statement.targets]
        for name in names:
            definitions[name].append(statement)
    return dict(definitions), dict(essentials.imports)


def _uses(node: ast.AST) -> Iterator[tuple[str, str]]:
    """The names in some code, each with the attribute that is taken from it."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        yield node.value.id, node.attr
    elif isinstance(node, ast.Name):
        yield node.id, EVERYTHING
    else:
        for child in ast.iter_child_nodes(node):
            yield from _uses(child)


class _Essentials(ast.NodeTransformer):
    """Removes what does not run on import or cannot change a result, and moves the imports to a table."""

    def __init__(self, package: str) -> None:
        self._package = package
        self.imports: dict[str, list[tuple[str, str | None]]] = defaultdict(list)

    def visit(self, node: ast.AST) -> ast.AST | None:
        match node:
            case ast.Expr(value=ast.Constant()):
                return None
            case ast.If(orelse=[]) if re.fullmatch(r"__name__ == '__main__'|.*TYPE_CHECKING", ast.unparse(node.test)):
                return None
            case ast.Import():
                for alias in node.names:
                    self.imports[alias.asname or alias.name.partition(".")[0]].append((alias.name, None))
                return None
            case ast.ImportFrom():
                parents = self._package.rsplit(".", node.level - 1)[:1] if node.level else []
                source = ".".join(filter(None, [*parents, node.module]))
                for alias in node.names:
                    self.imports[alias.asname or alias.name].append((source, alias.name))
                return None
            case ast.arg():
                node.annotation = None
            case ast.FunctionDef():
                node.returns = None
            case ast.AnnAssign(value=ast.expr() as value):
                node = ast.copy_location(ast.Assign([node.target], value), node)
            case ast.AnnAssign():
                node.annotation = ast.Constant(None)
        return self.generic_visit(node)
