"""Loading a spec: its files, then its variants, then the settings, each laid over what came before."""

import os
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hedgespec.compiler.frontend.document import Document, Draft, in_order
from hedgespec.compiler.frontend.files import find_spec, merged, read_merged
from hedgespec.compiler.frontend.layers import in_full, lay
from hedgespec.compiler.frontend.other_files import refuse_other_object
from hedgespec.compiler.frontend.settings import parse_setting
from hedgespec.compiler.frontend.sources import Origin, Source
from hedgespec.compiler.frontend.validation import validated
from hedgespec.compiler.frontend.written import Written, written
from hedgespec.schemas.errors import Problem, Problems, did_you_mean, spec_error

__all__ = ["Document", "load", "parse_setting"]


def load(
    spec: str | Path | Mapping[str, Any] | Document,
    settings: Mapping[str, object] | None = None,
    data: Mapping[str, object] | None = None,
    variants: Sequence[str] = (),
) -> Document:
    """`spec` is a path or a shipped name, with `@variant,...` if wanted, or the spec itself as a dict."""
    if isinstance(spec, Document):
        if variants:
            raise spec_error("A spec that is loaded already takes no variants.", "Give its path, with the variants.")
        changed = replace(spec, data={**spec.data, **(data or {})})
        return changed.with_settings(settings or {}) if settings or data else spec
    if isinstance(spec, Mapping):
        refuse_other_object(spec)
        tree = merged(written(spec, Origin(Source("<spec>", os.getcwd(), "dict"))), [])
        stem, chosen = "model", list[str]()
    else:
        file, chosen = find_spec(os.fspath(spec))
        tree = read_merged(file)
        stem = (file.path.stem == "model" and file.path.absolute().parent.name) or file.path.stem
    problems, chosen = Problems(), [*chosen, *variants]
    with problems.collect():
        document = Draft(with_variants(tree, chosen), stem, tuple(chosen)).document(settings or {}, data or {})
    reported = {problem.places[:1] for problem in problems.found}
    problems.add(*(slip for slip in _slips_in_variants(tree) if slip.places[:1] not in reported))
    if problems.found:
        raise in_order(_with_variant_hint(problem, tree, chosen) for problem in problems.found)
    return document


def _with_variant_hint(problem: Problem, tree: Written, chosen: list[str]) -> Problem:
    """For a --set of a parameter that only another variant declares."""
    for name, variant in tree["variants"].without(*chosen).entries.items():
        for parameter in variant["parameters"].entries:
            if problem.message.startswith(f"--set names {parameter}, "):
                return replace(problem, remedy=f"The variant {name} declares it. Add @{name} to the spec's name.")
    return problem


def with_variants(tree: Written, chosen: list[str]) -> Written:
    variants, spec = tree["variants"], tree.without("variants")
    for name in (unicodedata.normalize("NFC", name) for name in chosen):
        if name not in variants:
            listed = f"Its variants are {', '.join(variants.entries)}." if variants.entries else "It has none."
            raise tree.spec_error(f"The spec has no variant {name!r}.", did_you_mean(name, variants.entries) + listed)
        if variants[name].is_table:
            spec = lay(spec, variants[name].without("description", "unit"))
    return spec


def _slips_in_variants(tree: Written) -> Iterator[Problem]:
    """A misspelt key is an error even in a variant that is not asked for."""
    variants = tree["variants"]
    if not variants.is_table:
        yield variants.problem("variants must be a table.", "Write each as [variants.NAME].")
    for name, variant in variants.entries.items():
        if not variant.is_table:
            yield variant.problem(f"variants.{name} must be a table.", f"Write [variants.{name}], and its keys below.")
            continue
        for key in ("extends", "variants"):
            if key in variant:
                yield variant[key].problem(
                    f"A variant cannot hold `{key}`.", "Ask for several at once: model.toml@a,b."
                )
        uses = {use for layer in (tree, *variants.entries.values()) for use in layer["use"].entries}
        layer = in_full(variant, uses).without("use", "remove", "unit", "extends", "variants")
        yield from validated(layer, partial=True)[1]
