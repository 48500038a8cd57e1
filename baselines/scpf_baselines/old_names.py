"""Where the contents of earlier releases' modules are now, so that their pickles open. See `scpf_env.support.moved`."""

# The policy of `marginal` in format 2 lives on as `AdaptivePolicy`, with other names for some of its parts.
_MARGINAL_HOMES = [
    "learned.marginal.adaptive",
    "learned.marginal.signals",
    "learned.marginal.policy",
    "learned.marginal.network",
]
_MARGINAL_NAMES = {
    "MarginalPolicy": "AdaptivePolicy",
    "CLUES": "ROUTE",
    "GUIDE": "CORRECTION",
    "NEAR": "CORRECTED",
    "guide_inputs": "correction_inputs",
}

# By former module, the modules in which to look.
MOVED = {
    # From the first release.
    "comparison": ["evaluation.comparison", "evaluation.curves"],
    "distributed": ["equilibrium.distributed"],
    "networks": ["learned.forward"],
    "threshold": ["rules.threshold"],
    "trained": ["learned.trained"],
    # From when `policies` also had the rules and the trained policies.
    "policies": [*_MARGINAL_HOMES, "learned", "rules"],
    "policies.adaptive": ["learned.marginal.adaptive"],
    "policies.forward": ["learned.forward"],
    "policies.marginal": _MARGINAL_HOMES,
    "policies.marginal.averages": ["learned.marginal.averages"],
    "policies.marginal.flows": ["learned.marginal.flows"],
    "policies.marginal.network": ["learned.marginal.network"],
    "policies.marginal.policy": _MARGINAL_HOMES,
    "policies.marginal.price": ["learned.marginal.price"],
    "policies.marginal.signals": _MARGINAL_HOMES,
    "policies.run_files": ["learned.run_files"],
    "policies.sb3_models": ["learned.sb3_models"],
    "policies.static": ["rules.static"],
    "policies.stored": ["learned.stored"],
    "policies.threshold": ["rules.threshold"],
    "policies.threshold_tuning": ["rules.threshold_tuning"],
    "policies.trained": ["learned.trained"],
    "policies.uniform": ["rules.uniform"],
    # From within a folder.
    "benchmark": [
        "benchmark.running.entries",
        "benchmark.running.given_policies",
        "benchmark.running.scoring",
        "benchmark.running.provenance",
    ],
    "benchmark.report": ["benchmark.results.report"],
    "benchmark.results": ["benchmark.results.result", "benchmark.results.folders"],
    "benchmark.results.protocol": ["benchmark.results.protocol"],
    "benchmark.rivals": ["benchmark.suite.rivals"],
    "benchmark.tables": ["benchmark.results.score_table"],
    "benchmark.tasks": ["benchmark.suite.tasks"],
    "evaluation.aggregates": ["evaluation.aggregates"],
    "evaluation.scores": ["evaluation.evaluator"],
    "evaluation.seeds": ["evaluation.aggregates"],
    "rollouts.episodes": ["rollouts.episodes"],
}

# By former module, the present name of what was renamed too.
RENAMED = {
    "benchmark.results.protocol": {"Run": "BudgetedTraining"},
    "benchmark.tables": {"Table": "ScoreTable"},
    "evaluation.aggregates": {"Measured": "NoisyFigure"},
    "policies": _MARGINAL_NAMES,
    "policies.marginal": _MARGINAL_NAMES,
    "policies.marginal.policy": _MARGINAL_NAMES,
    "policies.marginal.signals": _MARGINAL_NAMES,
    "rollouts.episodes": {"Plan": "RolloutPlan"},
}
