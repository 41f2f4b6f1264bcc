"""The reference of the limits on input, from `driftcore.bounds`."""

import ast
import itertools

from driftcore import bounds
from tools.manual import markdown, syntax


def page() -> str:
    rows = []
    for node, after in itertools.pairwise(syntax.parsed(bounds.__name__).body):
        if isinstance(node, ast.Assign):
            name = ast.unparse(node.targets[0])
            text = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else None
            rows.append((markdown.meaning(text, name), _amount(name, getattr(bounds, name))))
    return markdown.joined(
        "# Sizes",
        "Driftlab refuses input that is larger than this. [Limits](../limits.md) has the rest.",
        markdown.table(("what", "at most"), rows),
    )


def _amount(name: str, value: int) -> str:
    if not name.endswith("_BYTES"):
        return f"{value:,}"
    return f"{value >> 30} GiB" if value >> 30 else f"{value >> 20} MiB"
