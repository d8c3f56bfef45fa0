"""Simplify a recipe for as long as it fails in the same way."""

from dataclasses import replace

from .columns import KINDS
from .judge import judge


def without(mapping, key):
    return {name: value for name, value in mapping.items() if name != key}


def simpler(recipe):
    """Yield the recipes that are one step simpler, the larger steps first."""
    columns = recipe.columns
    if len(columns) > 1 and not recipe.formula:
        yield from (replace(recipe, columns=without(columns, number)) for number in columns)
    for name in recipe.arguments:
        yield replace(recipe, arguments=without(recipe.arguments, name))
    least = max(24 if recipe.formula else 8, *[KINDS[kind].least_rows for kind in columns.values()])
    for rows in (recipe.rows // 2, recipe.rows * 3 // 4):
        if rows >= least:
            yield replace(recipe, rows=rows)
    for number, kind in columns.items():
        if kind != "normal":
            yield replace(recipe, columns={**columns, number: "normal"})
    plain = {"form": "pandas" if recipe.formula else "C", "level": 0.0, "twin": "permute rows"}
    for name, value in plain.items():
        if getattr(recipe, name) != value:
            yield replace(recipe, **{name: value})


def signs(verdict):
    """An exception must keep its words, or a step could trade the fault for a fair refusal."""
    return {kind + text[:30] * ("exception" in kind) for kind, text in verdict.failures.items()}


def shrink(verdict, cache=None):
    """Return the verdict on a recipe that no one step simplifies without losing the failure."""
    wanted = signs(verdict)
    while True:
        tried = (judge(recipe, cache) for recipe in simpler(verdict.recipe))
        smaller = next((each for each in tried if signs(each) & wanted), None)
        if smaller is None:
            return verdict
        verdict = smaller
