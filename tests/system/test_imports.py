"""The import graph. import-linter holds the layers; this holds what lies within each."""

import graphlib

import grimp

from driftlab.own_packages import TOP_LEVEL


def test_no_module_imports_itself_through_others():
    """Imports within functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph(*TOP_LEVEL, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # It names any circle.
    assert order.index("driftcore.errors") < order.index("driftlab.cli")
