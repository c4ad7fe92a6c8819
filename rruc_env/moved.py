"""Import paths of earlier releases, which keep working in programs, pickles and saved models."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

MODULES = {
    "rruc_agents.lookahead.guard": "rruc_env.market.shield",
    "rruc_env.arrays": "rruc_env.data.arrays",
    "rruc_env.bound.duties": "rruc_env.bound.subproblems",
    "rruc_env.case": "rruc_env.data.case",
    "rruc_env.case_checks": "rruc_env.data.checks",
    "rruc_env.compiled": "rruc_env.equations.compiled",
    "rruc_env.datasets": "rruc_env.wrappers.datasets",
    "rruc_env.errors": "rruc_env.data.errors",
    "rruc_env.evaluation.contest": "rruc_env.evaluation.runner",
    "rruc_env.files.costs": "rruc_env.files.grids.costs",
    "rruc_env.files.dates": "rruc_env.files.tables.dates",
    "rruc_env.files.draft": "rruc_env.files.grids.draft",
    "rruc_env.files.export": "rruc_env.files.grids.export",
    "rruc_env.files.folder": "rruc_env.files.grids.folder",
    "rruc_env.files.load_file": "rruc_env.files.load.options",
    "rruc_env.files.load_table": "rruc_env.files.load.table",
    "rruc_env.files.matlab": "rruc_env.files.grids.matlab",
    "rruc_env.files.matpower": "rruc_env.files.grids.matpower",
    "rruc_env.files.offers": "rruc_env.files.grids.offers",
    "rruc_env.files.pandapower_json": "rruc_env.files.grids.pandapower_json",
    "rruc_env.files.pandapower_net": "rruc_env.files.grids.pandapower_net",
    "rruc_env.files.resample": "rruc_env.files.load.resample",
    "rruc_env.files.rts": "rruc_env.files.grids.rts",
    "rruc_env.files.sheet": "rruc_env.files.tables.sheet",
    "rruc_env.files.sources": "rruc_env.files.grids.sources",
    "rruc_env.files.stamps": "rruc_env.files.load.stamps",
    "rruc_env.files.text": "rruc_env.files.tables.text",
    "rruc_env.files.topology": "rruc_env.files.grids.topology",
    "rruc_env.info": "rruc_env.env.info",
    "rruc_env.initial_state": "rruc_env.market.initial_state",
    "rruc_env.keywords": "rruc_env.env.keywords",
    "rruc_env.observation": "rruc_env.env.observation",
    "rruc_env.opf": "rruc_env.market.opf",
    "rruc_env.paper_week": "rruc_env.operations.paper_week",
    "rruc_env.rendering": "rruc_env.env.rendering",
    "rruc_env.rendering.picture": "rruc_env.env.rendering.picture",
    "rruc_env.rendering.positions": "rruc_env.env.rendering.positions",
    "rruc_env.rendering.scene": "rruc_env.env.rendering.scene",
    "rruc_env.rendering.text": "rruc_env.env.rendering.text",
    "rruc_env.series": "rruc_env.data.series",
    "rruc_env.settings": "rruc_env.data.settings",
    "rruc_env.snapshot": "rruc_env.env.snapshot",
    "rruc_env.unit_rules": "rruc_env.data.unit_defaults",
    "rruc_env.warm_starts": "rruc_env.market.warm_starts",
}
NAMES = {
    "rruc_agents.lookahead.cuts.Duty": "rruc_agents.lookahead.cuts.Subproblem",
    "rruc_agents.lookahead.outlook.Duties": "rruc_agents.lookahead.outlook.Subproblems",
    "rruc_agents.lookahead.outlook.build_duties": "rruc_agents.lookahead.outlook.build_subproblems",
    "rruc_env.bound.subproblems.Duty": "rruc_env.bound.subproblems.Subproblem",
    "rruc_env.bound.subproblems.dispatch_duty": "rruc_env.bound.subproblems.dispatch_subproblem",
    "rruc_env.bound.subproblems.security_duty": "rruc_env.bound.subproblems.security_subproblem",
    "rruc_env.files.grids.pandapower_net.EXTRA_COLUMNS": (
        "rruc_env.files.grids.pandapower_units.EXTRA_COLUMNS"
    ),
    "rruc_env.files.grids.pandapower_net.LIMITS": ("rruc_env.files.grids.pandapower_units.LIMITS"),
    "rruc_env.files.grids.pandapower_net.POLYNOMIAL_COLUMNS": (
        "rruc_env.files.grids.pandapower_units.POLYNOMIAL_COLUMNS"
    ),
    "rruc_env.files.load.HEADROOM": "rruc_env.files.load.reader.HEADROOM",
    "rruc_env.files.load.PAPER_PERIODS": "rruc_env.files.load.reader.PAPER_PERIODS",
    "rruc_env.files.load.PAPER_START": "rruc_env.files.load.reader.PAPER_START",
    "rruc_env.files.load.default_start": "rruc_env.files.load.reader.default_start",
    "rruc_env.files.load.load_series": "rruc_env.files.load.reader.load_series",
    "rruc_env.files.load.read_load": "rruc_env.files.load.reader.read_load",
    "rruc_env.files.load.stamps.EASTERN": "rruc_env.files.load.headers.EASTERN",
    "rruc_env.files.load.stamps.beginnings": "rruc_env.files.load.instants.beginnings",
    "rruc_env.files.load.stamps.find_header": "rruc_env.files.load.layout.find_header",
    "rruc_env.files.load.stamps.step_minutes": "rruc_env.files.load.instants.step_minutes",
    "rruc_env.files.load.with_availability": "rruc_env.files.load.reader.with_availability",
    "rruc_env.solver.blocks.analyse": "rruc_env.solver.ordering.analyse",
    "rruc_env.solver.blocks.factorize": "rruc_env.solver.halves.factorize",
    "rruc_env.solver.blocks.substitute": "rruc_env.solver.halves.substitute",
}
"""Names that were changed, or left their module. That module is given by its present path."""

_PARENTS = {path.rpartition(".")[0] for path in (*MODULES, *NAMES)}


def forward_attributes(module: ModuleType) -> None:
    """Let `module` answer for the names and submodules that have left it."""

    def find(name: str) -> object:
        path = f"{module.__name__}.{name}"
        if path in MODULES:
            return import_module(MODULES[path])
        if path in NAMES:
            home, _, name = NAMES[path].rpartition(".")
            return getattr(import_module(home), name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _Alias(Loader):
    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands in sys.modules, so both paths give one module.
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


class _Forwarding(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        forward_attributes(module)


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _Alias())
        spec = PathFinder.find_spec(name, path, target) if name in _PARENTS else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Forwarding(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())
forward_attributes(sys.modules["rruc_env"])
