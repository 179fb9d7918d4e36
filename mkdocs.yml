site_name: mkt
site_description: Security-constrained unit commitment, economic dispatch and pricing, with each market's rules as a plugin
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - scripts/mathml.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/analysts.md
      - tutorials/researchers.md
      - tutorials/authors.md
  - Guides:
      - case-format.md
      - formats.md
      - files.md
      - commands.md
      - prices.md
      - explanations.md
      - studies.md
      - plugins.md
      - linopy.md
  - Packs:
      - packs/caiso_dame.md
      - packs/ercot.md
      - packs/ieso_eop.md
      - packs/sg_mce.md
  - Reference:
      - reference/commands.md
      - reference/standard.md
      - reference/caiso_dame.md
      - reference/ercot.md
      - reference/ieso_eop.md
      - reference/sg_mce.md
      - reference/hooks.md
      - reference/api.md
  - Inside:
      - architecture.md
      - benchmarks.md
