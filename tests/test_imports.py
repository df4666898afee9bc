from graphlib import TopologicalSorter

import grimp


def test_no_module_imports_itself_by_a_detour():
    """Imports within functions and those for annotations count too."""
    graph = grimp.build_graph("qmetro_circuits", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "qmetro_circuits.errors" in imports["qmetro_circuits.limits"]
    TopologicalSorter(imports).prepare()  # raises a CycleError that names the modules
