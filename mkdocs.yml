site_name: covreg-xr
site_description: Bayesian nonparametric covariance regression for xarray

nav:
  - Read in order:
      - A first fit: index.md
      - Concepts: concepts.md
      - Your data: data.md
      - Questions: questions.md
      - Figures: figures.md
      - Limits: limits.md
  - Reference:
      - The explorer: explorer.md
      - Notebooks: notebooks.md
      - The command line: cli.md
      - How data are read: reading.md
      - Tables: tables.md
      - Model options: options.md
      - Running and checking a fit: running.md
      - Results in detail: results.md
      - API: api.md
      - The model: model.md
      - Performance: performance.md
      - The paper, reproduced: paper.md
      - File format: format.md
      - Architecture: architecture.md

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
