site_name: tiltcast
site_description: Forecasts of counts and rates that add up
site_dir: target/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  images/*.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true

nav:
  - Start: index.md
  - Tutorials:
      - Stock for a lead time: tutorials/retail.md
      - Disease counts to a hub: tutorials/disease.md
      - Rates: tutorials/rates.md
      - Coming from other tools: coming-from.md
      - Glossary: glossary.md
  - Tables:
      - Histories: dataframes.md
      - Working with a forecast: labelled.md
      - Base models: models.md
      - Other libraries' forecasts: libraries.md
      - Forecast hubs: hubs.md
      - Command line: command-line.md
      - Backtests: backtesting.md
      - Plots: plots.md
  - Reconciling:
      - Which method?: methods.md
      - Dependence and residuals: dependence.md
      - Hierarchies: hierarchies.md
      - Counts: counts.md
      - Proportions: proportions.md
      - Your own distributions: own-forecasts.md
      - Projection: projection.md
      - Mathematics: mathematics.md
  - Evidence:
      - Accuracy: accuracy.md
      - Speed: performance.md
      - The paper's studies: studies.md
  - Running it:
      - Production: production.md
      - Saved files: file-format.md
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md
      - Upgrading: CHANGELOG.md
  - Reference:
      - From tables: reference/tables.md
      - From arrays: reference/arrays.md
      - Distributions: reference/distributions.md
      - Models: reference/models.md
      - Scores: reference/scores.md
      - Baselines: reference/baselines.md
      - Plots: reference/plot.md
      - Simulations: reference/simulate.md
      - Errors: reference/errors.md
