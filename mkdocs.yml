site_name: ecopt
strict: true
use_directory_urls: false # so the site also opens from a disk
extra_css: [code.css, site.css]
theme:
  name: readthedocs
  highlightjs: false # it would load from another host
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - md_in_html
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            line_length: 100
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
  - docs/hooks.py
exclude_docs: "*.py*" # and by default, templates/
nav:
  - Tutorials:
      - index.md
      - own-devices.md
      - testing.md
      - pyomo.md
      - Gallery:
          - All examples: gallery.md
          - example-peer-to-peer.md
          - example-chance-constraints.md
          - example-robust.md
          - example-retailer.md
  - How-to guides:
      - Study a community:
          - appraisal.md
          - how-to-size.md
          - reinforce.md
          - tomorrow.md
          - shares.md
          - sweeps.md
          - typical-periods.md
      - Write a model:
          - blocks.md
          - convex.md
          - levels.md
          - uncertainty.md
          - parameters.md
          - shadow-prices.md
          - equations.md
  - Explanation:
      - ideas.md
      - combining.md
      - methods.md
      - architecture.md
      - performance.md
      - limits.md
      - The papers:
          - voltage-support.md
          - dso-price.md
          - local-market.md
          - trilevel.md
          - upward-flexibility.md
  - Reference:
      - Input:
          - scenarios.md
          - reading-files.md
          - tariffs.md
          - devices.md
          - grids.md
          - sizing.md
          - forecasts.md
      - solving.md
      - Output:
          - results.md
          - report.md
          - indicators.md
      - block-reference.md
      - API:
          - api.md
          - api-blocks.md
          - api-formulations.md
          - api-extending.md
      - glossary.md
      - changelog.md
