"""A fingerprint of all the source that can go into a module's kernels: its own, and whatever of ours it imports."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_OUR_PACKAGES = ("modem", "hw_profiles", "tx", "rx", "ocdm")
_OUR_ROOT = Path(__file__).parents[2]


def fingerprint(module: str, path: Path) -> str:
    """It depends on names and contents only, so two copies of the same source have the same one."""
    sources: dict[str, bytes] = {}
    pending = [(module, path)]
    while pending:
        module, path = pending.pop()
        if module not in sources:
            sources[module] = path.read_bytes()
            pending += _imported_modules(module, path, sources[module])
    digest = hashlib.sha256()
    for module, source in sorted(sources.items()):
        digest.update(f"{module} {len(source)} ".encode() + source)
    return digest.hexdigest()


@cache
def _imported_modules(module: str, path: Path, source: bytes) -> list[tuple[str, Path]]:
    """The name and file of each one that is in our packages, or in the importing module's own."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    roots = dict.fromkeys(_OUR_PACKAGES, _OUR_ROOT)
    if package:
        roots[package.partition(".")[0]] = path.parents[package.count(".") + 1]
    found = []
    for name in _imported_names(ast.parse(source), package):
        parts = name.split(".")
        if parts[0] in roots:
            stem = roots[parts[0]].joinpath(*parts)
            found += [(name, file) for file in (stem / "__init__.py", stem.with_suffix(".py")) if file.is_file()]
    return found


def _imported_names(node: ast.AST, package: str) -> Iterator[str]:
    """All that may be modules. Kernels see only globals, so imports inside functions do not count."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = resolve_name("." * node.level + (node.module or ""), package)
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    elif not isinstance(node, ast.FunctionDef | ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported_names(child, package)
