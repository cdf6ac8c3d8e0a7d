site_name: eegdl
site_description: EEG decoding with honest scores and graded explanations
site_dir: build/site
hooks: [docs/site/hooks.py]
exclude_docs: |
  __pycache__/
  guides/figures.py
  site/hooks.py
watch: [README.md, eegdl]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: {primary: blue grey}
extra_css: [site/style.css]
extra:
  generator: false
  # Without a file of this name, the offline plugin links one on the web.
  polyfills: [site/iframe-worker.js]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides:
      - guides/index.md
      - guides/motor-imagery.md
      - guides/evoked.md
      - guides/ssvep.md
      - guides/cohort.md
      - guides/blocks.md
      - guides/headset.md
      - guides/believe-a-score.md
      - guides/believe-a-map.md
  - Reference:
      - data.md
      - formats.md
      - preprocessing.md
      - models.md
      - features.md
      - classical-decoders.md
      - ws-aiec.md
      - evaluation.md
      - explanations.md
      - checkpoints.md
      - scaling.md
      - config.md
      - api.md
  - Measurements:
      - results.md
      - benchmarks.md
      - papers.md
  - Project:
      - upgrading.md
      - architecture.md
      - contributing.md
