site_name: ewcg
site_description: Distributed functional compression
site_dir: build/site
use_directory_urls: false  # So that the pages can also be read from a folder, with no server.

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]  # The generator cannot follow package-dir, so it reads a copy.
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            show_if_no_docstring: true
            members_order: source
            inherited_members: [to_dict, plot]
            filters: ["!^_"]
            merge_init_into_class: true
            docstring_style: null

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorials:
      - tutorials/gateway.md
      - tutorials/paper.md
      - tutorials/plugin.md
      - recipes.md
  - Guides for engineers:
      - rules.md
      - choosing.md
      - deadline.md
      - packets.md
      - live.md
      - firmware.md
      - gateway.md
  - Guides for researchers:
      - concepts.md
      - paper.md
      - compare.md
      - formula.md
      - feedback.md
  - Reference:
      - problem-files.md
      - expressions.md
      - tables.md
      - command-line.md
      - python-api.md
      - plugins.md
      - API:
          - api/using.md
          - api/plugins.md
      - glossary.md
      - benchmarks.md
  - Methods:
      - methods/exact-coloring.md
      - methods/heuristic-coloring.md
      - methods/limits-of-compression.md
      - methods/slepian-wolf.md
      - methods/linear.md
      - methods/random-sets.md
  - Formats:
      - formats.md
      - formats/rules.md
      - formats/packets.md
      - formats/live.md
      - formats/deadline.md
      - formats/coloring.md
      - formats/formula.md
      - formats/refine.md
      - formats/huffman.md
      - formats/ans.md
      - formats/context.md
      - formats/cover.md
      - formats/slepian-wolf.md
      - formats/linear.md
      - formats/random-sets.md
      - formats/version-1.md
  - development.md
