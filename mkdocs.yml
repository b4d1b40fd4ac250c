site_name: ecopt
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would load from another host
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_if_no_docstring: true
            show_attribute_values: false
            members: false
hooks:
  - docs/mathml.py
exclude_docs: "*.py"
nav:
  - Tutorial: index.md
  - Using it:
      - scenarios.md
      - reading-files.md
      - tariffs.md
      - devices.md
      - grids.md
      - solving.md
      - results.md
      - report.md
      - indicators.md
  - Studies:
      - appraisal.md
      - forecasts.md
      - sizing.md
      - typical-periods.md
      - shares.md
      - uncertainty.md
      - sweeps.md
  - Modelling:
      - own-devices.md
      - blocks.md
      - parameters.md
      - levels.md
      - shadow-prices.md
      - testing.md
      - equations.md
      - methods.md
  - The papers:
      - voltage-support.md
      - dso-price.md
      - local-market.md
      - trilevel.md
      - upward-flexibility.md
  - Reference:
      - block-reference.md
      - api.md
      - performance.md
      - limits.md
      - upgrading.md
      - architecture.md
      - glossary.md
