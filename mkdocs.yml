site_name: recapture-zoo
site_description: Capture-recapture models in PyMC
strict: true
use_directory_urls: false  # so that site/index.html opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
  navigation_depth: 2
extra_css: [manual.css, code.css]
hooks: [tools/manual.py]
markdown_extensions:
  - codehilite: {guess_lang: false}
  - toc: {permalink: false}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# tools/manual.py fills Models from the catalogue, and Notebooks from notebooks/.
nav:
  - index.md
  - Using the zoo:
      - data.md
      - data-events.md
      - data-acoustic.md
      - choosing.md
      - formulas.md
      - heterogeneity.md
      - intervals.md
      - checks.md
      - comparison.md
      - studies.md
      - age0.md
      - pymc.md
      - from-mark.md
  - Models: []
  - Notebooks: []
  - Evidence:
      - validation.md
      - reproduction.md
      - reproduction/batch-marking.md
      - reproduction/tag-loss.md
      - reproduction/recycling.md
      - reproduction/antennas.md
      - reproduction/triggerfish.md
      - reproduction/calibration.md
      - speed.md
  - Reference:
      - examples.md
      - commands.md
      - api.md
      - upgrading.md
      - extending.md
      - architecture.md
