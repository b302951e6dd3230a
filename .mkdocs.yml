site_name: uqopt
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the network.
extra_css: [style.css]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_fieldz]
            # Constructors that attrs writes have arguments that the source does not show.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 2
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials:
      - A Python function: tutorials/python-function.md
      - An external simulator: tutorials/external-simulator.md
      - A calibration: tutorials/calibration.md
      - A trade-off: tutorials/trade-off.md
      - Uncertainty: tutorials/uncertainty.md
      - A cluster: tutorials/cluster.md
      - Your own strategy: tutorials/own-strategy.md
      - Inside a workflow: tutorials/inside-a-workflow.md
  - Python:
      - stepping.md
      - variables.md
      - simulators.md
      - pictures.md
      - api.md
  - Study files:
      - command-line.md
      - study-file.md
      - formulas.md
      - measured-data.md
  - Long studies:
      - store.md
      - parallel.md
  - Kinds of study:
      - calibration.md
      - trade-offs.md
      - uncertainty.md
      - robust-design.md
  - Strategies:
      - choosing.md
      - strategies/auto.md
      - strategies/trust-region.md
      - strategies/cmaes.md
      - strategies/ego.md
      - strategies/local-solvers.md
      - strategies/one-plus-one.md
      - strategies/cross-entropy.md
      - strategies/evolution-strategies.md
      - strategies/swarm-annealing-random.md
      - strategies/grid-search.md
      - comparing.md
      - extending.md
      - benchmarks.md
  - Building blocks:
      - kriging.md
      - kernels.md
      - sampling.md
      - gradients.md
  - Other tools:
      - adapters.md
      - dakota.md
      - uqlab.md
  - The project:
      - glossary.md
      - references.md
      - architecture.md
      - contributing.md
