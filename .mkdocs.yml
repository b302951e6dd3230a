site_name: uqopt
theme: readthedocs
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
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
      - getting-started.md
      - stepping.md
      - variables.md
      - simulators.md
      - command-line.md
      - formulas.md
      - parallel.md
      - calibration.md
      - uncertainty.md
      - measured-data.md
      - trade-offs.md
      - robust-design.md
      - comparing.md
      - pictures.md
      - adapters.md
      - uqlab.md
      - extending.md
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
  - Building blocks:
      - gradients.md
      - kernels.md
      - sampling.md
      - kriging.md
  - Reference:
      - study-file.md
      - store.md
      - api.md
      - benchmarks.md
      - architecture.md
      - contributing.md
