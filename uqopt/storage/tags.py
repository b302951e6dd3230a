"""The tags under which uqopt's own classes are stored.

A tag never changes, so a class may move or be renamed: only the right-hand side follows it. A class
that gets into a saved state needs a line here. It may lose fields, or gain fields with defaults;
after any other change it takes a new tag, and the old one is retired.
"""

# tag: module within uqopt, and class
TAGS = {
    # The public vocabulary
    "batch": "candidates:Batch",
    "candidate": "candidates:Candidate",
    "capabilities": "capabilities:Capabilities",
    "constraints": "problem.constraints:KnownConstraints",
    "domain": "domain:Domain",
    "exact_points": "domain:ExactPoints",
    "exit_reason": "exit_reasons:ExitReason",
    "failure": "outcomes:Failure",
    "generation": "generation:Generation",
    "generation_summary": "history:GenerationSummary",
    "history": "history:History",
    "outcome": "outcomes:Outcome",
    "progress": "progress:Progress",
    "result": "result:Result",
    "runs": "history:Runs",
    "scaling": "problem.scaling:Scaling",
    "space": "space:Space",
    "variable.choice": "space:Choice",
    "variable.discrete": "space:Discrete",
    "variable.integer": "space:Integer",
    "variable.real": "space:Real",
    # Bounds handlers
    "bounds.clipping": "bounds:Clipping",
    "bounds.penalization": "bounds:Penalization",
    "bounds.reflection": "bounds:Reflection",
    "bounds.resampling": "bounds:Resampling",
    # Stopping criteria
    "stop.both": "stopping:_Both",
    "stop.defaults": "stopping:Defaults",
    "stop.either": "stopping:_Either",
    "stop.max_iterations": "stopping:MaxIterations",
    "stop.never": "stopping:Never",
    "stop.only_failures": "stopping:OnlyFailures",
    "stop.stagnation": "stopping:Stagnation",
    "stop.stall": "stopping:Stall",
    "stop.step_tolerance": "stopping:StepTolerance",
    "stop.target_value": "stopping:TargetValue",
    "stop.value_tolerance": "stopping:ValueTolerance",
    "stop.wall_time": "stopping:WallTime",
    # The engine
    "engine.proposals": "engine.proposals:Proposals",
    "engine.queue": "engine.work_queue:WorkQueue",
    "search.open": "engine.proposals:OpenProposals",
    # Composites
    "composite.counts": "strategies.composite:ProposalCounts",
    "composite.recommendation": "strategies.composite:Recommendation",
    "composite.stage": "strategies.composite:Stage",
    "composite.state": "strategies.composite:CompositeState",
    "restarts.optimum": "strategies.restarts:Optimum",
    "restarts.poor_optimum": "strategies.restarting:SettledAbove",
    "restarts.state": "strategies.restarts:RestartsState",
    # Auto
    "auto.coordinate_search": "strategies.auto_parts.coordinate_search:CoordinateState",
    "auto.limit": "strategies.auto_parts.handover:AtItsLimit",
    "auto.line_profile": "strategies.auto_parts.line_profile:LineProfile",
    "auto.retracing": "strategies.auto_parts.handover:Retracing",
    "auto.sluggish": "strategies.auto_parts.handover:Sluggish",
    "auto.state": "strategies.auto:AutoState",
    # The bridge to scipy
    "bridge.descent": "strategies.local.differences:DescentNotes",
    "bridge.iterate": "strategies.local.curvature:Iterate",
    "bridge.least_squares": "strategies.least_squares:LeastSquaresNotes",
    "bridge.notes": "strategies.local.problem:Notes",
    "bridge.quasi_newton": "strategies.local.program:QuasiNewtonNotes",
    "bridge.simplex": "strategies.nelder_mead:SimplexNotes",
    "bridge.slopes": "strategies.local.differences:FiniteDifferences",
    "bridge.state": "strategies.local.bridge:BridgeState",
    # CMA-ES
    "choice_columns": "strategies.choices:ChoiceColumns",
    "cmaes.categories": "strategies.cmaes.categories:Categories",
    "cmaes.archive": "strategies.surrogate_cmaes.model:Archive",
    "cmaes.diagonal_covariance": "strategies.cmaes.covariance:DiagonalCovariance",
    "cmaes.distribution": "strategies.cmaes.algorithm:Distribution",
    "cmaes.full_covariance": "strategies.cmaes.covariance:FullCovariance",
    "cmaes.lagrangian": "strategies.cmaes.lagrangian:Lagrangian",
    "cmaes.local_model": "strategies.surrogate_cmaes.model:LocalModel",
    "cmaes.noise_control": "strategies.cmaes.noise:NoiseControl",
    "cmaes.noise_dominates": "strategies.cmaes.noise:NoiseDominates",
    "cmaes.normal_supply": "strategies.cmaes.sampling:SampleBuffer",
    "cmaes.parameters": "strategies.cmaes.algorithm:Parameters",
    "cmaes.screening": "strategies.surrogate_cmaes.strategy:Screening",
    "cmaes.state": "strategies.cmaes.strategy:CMAState",
    "cmaes.surrogate_state": "strategies.surrogate_cmaes.strategy:SurrogateState",
    # EGO and the surrogates
    "ego.box": "strategies.ego.region:Box",
    "ego.hyperparameters": "strategies.ego.models:Hyperparameters",
    "ego.no_gain": "strategies.ego.state:NoGain",
    "ego.state": "strategies.ego.state:EGOState",
    "surrogate.fit": "surrogates.selection:KernelFit",
    "surrogate.quadratic": "surrogates.quadratic:Quadratic",
    "surrogate.warp": "surrogates.warping:Warp",
    # The trust region
    "trust_region.region": "strategies.local.trust_region.region:Region",
    "trust_region.runs": "strategies.local.trust_region.runs:Runs",
    "trust_region.smoothness": "strategies.local.trust_region.regression:Smoothness",
    "trust_region.state": "strategies.local.trust_region.strategy:TrustRegionState",
    "trust_region.trial": "strategies.local.trust_region.runs:Trial",
    # The other strategies
    "annealing.state": "strategies.simulated_annealing:AnnealingState",
    "cross_entropy.full_state": "strategies.cross_entropy:FullCovarianceState",
    "cross_entropy.state": "strategies.cross_entropy:CrossEntropyState",
    "cross_entropy.truncation": "strategies.cross_entropy:Truncation",
    "grid.state": "strategies.grid_search:GridState",
    "one_plus_one.cmaes_state": "strategies.one_plus_one_cmaes:OnePlusOneState",
    "one_plus_one.es_state": "strategies.one_plus_one_es:OneFifthState",
    "one_plus_one.parent": "strategies.one_plus_one:ParentState",
    "one_plus_one.rejection": "strategies.constrained_one_plus_one_cmaes:Rejection",
    "one_plus_one.walk": "strategies.one_plus_one_es:WalkState",
    "random.state": "strategies.random_search:RandomState",
    "self_adaptive.signature": "strategies.self_adaptive_es:Signature",
    "self_adaptive.state": "strategies.self_adaptive_es:SelfAdaptiveState",
    "swarm.state": "strategies.particle_swarm:Swarm",
    # Calibration
    "calibration.refinement": "analysis.calibration.refinement:Refinement",
    "calibration.stencil": "analysis.calibration.stencil:DifferenceRuns",
    "calibration.state": "analysis.calibration.search:SearchState",
    # Profiles
    "profile.state": "analysis.profiles.search:ProfilerState",
    "profile.trace": "analysis.profiles.walk:Trace",
    # Robust design
    "robust.check": "analysis.robust.runs:Check",
    "robust.round": "analysis.robust.runs:Round",
    "robust.state": "analysis.robust.runs:RobustState",
}

# Tags of classes that are gone. A search whose state holds one starts anew from the stored runs.
RETIRED: set[str] = {
    "engine.agenda",
    "run",
}
