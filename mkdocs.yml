site_name: fieldfit
site_description: Parameters, credible intervals and predictions for spatial data at any locations
strict: true
# Links name files, so the site also opens from the disk.
use_directory_urls: false
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
watch: [README.md, examples, fieldfit]

# No web font and no `repo_url`: with either, every page would ask another host.
theme:
  name: material
  font: false
  icon: {logo: material/hexagon-multiple}
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.snippets: {base_path: !relative $config_dir, check_paths: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/fence_doctests.py]
            docstring_style: null
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Learn by example:
      - gallery/index.md
      - gallery/soil.md
      - gallery/raster.md
      - gallery/sst.md
      - gallery/prevalence.md
      - gallery/extremes.md
      - gallery/own-model.md
  - Fit your data:
      - analyst.md
      - files.md
      - prediction.md
      - validation.md
      - python.md
      - outputs.md
      - other-packages.md
  - Special data:
      - counts.md
      - limits.md
      - extremes.md
      - returns.md
  - Train your own:
      - modeller.md
      - platform.md
      - assessment.md
      - tuning.md
      - registry.md
      - cluster.md
  - Look up:
      - reference.md
      - api.md
  - How it works:
      - method.md
      - figures.md
      - speed.md
      - experiments.md
      - architecture.md
