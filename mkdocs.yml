site_name: qmetro-circuits
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from a folder, with no server
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
  navigation_depth: 3
extra_css: [site.css]

hooks: [.ci/site_pages.py]
watch: [README.md, notebooks, qmetro_circuits]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [.ci/site_docstrings.py]
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: default}
  - pymdownx.superfences
  - toc: {permalink: "#"}

nav:
  - Start: index.md
  - Tutorial:
      - tutorial.md
      - notebooks/first-run.md
      - notebooks/noiseless-against-noisy.md
      - notebooks/hardware.md
      - notebooks/calibrating-a-gate.md
      - notebooks/measure-predict-correct.md
      - notebooks/paper.md
  - How-to guides:
      - sensing.md
      - hardware.md
      - noise.md
      - reports.md
      - paper.md
      - surveys.md
      - device-model.md
      - fit.md
      - lab.md
      - studies.md
  - The method:
      - method.md
      - likelihood.md
      - transmons.md
      - theory.md
      - figures.md
      - peers.md
  - Reference:
      - results.md
      - reference.md
      - run-format.md
      - glossary.md
      - api/python.md
      - api/plot.md
      - api/theory.md
      - api/commands.md
      - architecture.md
