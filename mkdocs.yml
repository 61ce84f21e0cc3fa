site_name: covreg-xr
site_description: Bayesian nonparametric covariance regression for xarray

nav:
  - Start:
      - A first fit: index.md
      - Concepts: concepts.md
      - Limits: limits.md
  - Fitting:
      - Your data: data.md
      - Tables: tables.md
      - Kernels and ranks: kernels.md
      - Dependent rows: dependence.md
      - Awkward records: awkward.md
      - Groups: groups.md
      - Jumps: jumps.md
      - Rain, counts and binary series: margins.md
      - Diagnostics: diagnostics.md
      - Long fits and clusters: cluster.md
  - Using a fit:
      - Results: results.md
      - Indices and seasons: answers.md
      - Changes and contrasts: change.md
      - Records in time: records.md
      - Modes and lags: modes.md
      - Figures: figures.md
      - The explorer: explorer.md
      - Notebooks: notebooks.md
  - Reference:
      - Glossary: glossary.md
      - API: api.md
      - Command line: cli.md
      - The model: model.md
      - Compatibility: compatibility.md
      - File format: format.md
      - Architecture: architecture.md
  - Evidence:
      - Performance: performance.md
      - The paper, reproduced: paper.md

exclude_docs: "*.py"

theme:
  name: material
  font: false # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 88
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# With --strict each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
