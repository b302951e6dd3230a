"""Every key that a study file may hold, and how the keys answer to the names in Python."""

# By table; * stands for a name of the user's choice. The keys of [options] are the strategy's own.
KEYS = {
    table: tuple(keys.split())
    for table, keys in {
        "": "study options robust variables uncertain simulator outputs formulas objective "
        "constraints cluster",
        "study": "title description task table tolerance method budget workers seed batch_size "
        "noisy asynchronous "
        "constraint_tol target wall_time max_iterations give_up_after confirm_failures store",
        "variables.*": "lower upper log integer step values choices start sigma0 "
        "unit description catalogue order decimal sheet",
        "uncertain.*": "distribution mean std lower upper mode shape scale correlation "
        "unit description",
        "robust": "k quantile reliability surrogate samples check_samples max_failed beyond_bounds",
        "simulator": "command stdin templates copy link timeout retries exit_codes fail_pattern "
        "env keep runs interface responses parameters aprepro parameters_file results_file "
        "analysis_components",
        "outputs.*": "file after regex heading json csv occurrence line column count decimal "
        "where sheet date_format unit description",
        "formulas.*": "formula unit description",
        "objective": "minimize maximize match steps",
        "objective.match.*": "values file column noise weight decimal sheet key at date_format "
        "origin time_unit missing start end log log_offset",
        "constraints.*": "lower upper equal scale",
        "cluster": "scheduler cores memory walltime queue account directives setup network python "
        "encrypt options",
    }.items()
}

# Keywords that every strategy takes, and where a study file sets them.
SET_ELSEWHERE = {key: f"{key} in [study]" for key in KEYS["study"]} | {
    "x0": "start in [variables]",
    "sigma0": "sigma0 in [variables]",
    "bounds": "lower and upper in [variables]",
    "constraints": "[constraints]",
    "maximize": "maximize in [objective]",
    "objectives": "lists in [objective]",
    "rng": "seed in [study]",
    "stop": "target, wall_time or max_iterations in [study]",
}
