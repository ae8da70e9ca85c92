site_name: jaxre
site_description: Rational-expectations (DSGE) models in JAX
# With these two the site opens from disk, and asks no other host for anything.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]

nav:
  - Learning:
      - index.md
      - tutorial.md
      - tutorial-dynare.md
      - from-dynare.md
      - replications.md
  - "Tasks: models":
      - models.md
      - changing-a-model.md
      - solving.md
      - second-order.md
      - determinacy.md
      - sunspots.md
      - lagged-expectations.md
      - forms.md
  - "Tasks: data":
      - data.md
      - likelihood.md
      - estimation.md
      - bayesian.md
      - after-a-fit.md
      - forecast-round.md
      - changing-times.md
      - lower-bound.md
  - "Tasks: policy":
      - news.md
      - paths.md
      - policy.md
  - "Tasks: running":
      - running-dynare-files.md
      - devices.md
      - tables-and-figures.md
  - Reference:
      - what-works-with-what.md
      - limits.md
      - command-line.md
      - dynare.md
      - matlab.md
      - dynare-results.md
      - methods.md
      - benchmarks.md
      - api.md
      - architecture.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true, pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/reference.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            extensions: [griffe_sphinx]
            filters: ["!^_", "!^to_(csv|latex)$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
